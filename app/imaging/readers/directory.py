"""A TIFF directory, in a TIFF file or in EXIF.

A tag is read only when it is asked for, so damage elsewhere neither hides it nor costs time.
"""

import struct
from collections.abc import Iterator
from contextlib import suppress

_EXIF_PREFIX = b"Exif\0\0"
_INTEGERS = {1: "B", 3: "H", 4: "I", 6: "b", 7: "B", 8: "h", 9: "i", 13: "I", 16: "Q", 17: "q"}
_INTEGERS |= {18: "Q"}
_SHORT = 3
_BIG_TIFF = 43
_MOST_ENTRIES = 4096
_MOST_PAGES = 1_000_000


class Directory:
    """With no offset, the file's first. One that cannot be read is empty."""

    def __init__(self, data: bytes, offset: int | None = None) -> None:
        self.data = data
        self.order = "<" if data.startswith(b"II") else ">"
        self._count, self._word = "QQ" if _BIG_TIFF in data[2:4] else "HI"
        self._word_bytes = struct.calcsize(self._word)
        self._entry_bytes = 4 + 2 * self._word_bytes
        self.offset = self._read(self._word, self._word_bytes) if offset is None else offset
        count = self._read(self._count, self.offset) if self.offset else 0
        first = self.offset + struct.calcsize(self._count)
        entries = (first + n * self._entry_bytes for n in range(min(count, _MOST_ENTRIES)))
        self._entries = {self._read("H", entry): entry for entry in reversed(list(entries))}

    @classmethod
    def of_exif(cls, exif: bytes) -> "Directory":
        return cls(exif.removeprefix(_EXIF_PREFIX).removeprefix(_EXIF_PREFIX))  # some repeat it

    def __contains__(self, tag: int) -> bool:
        return tag in self._entries

    def numbers(self, tag: int) -> tuple[int, ...]:
        """Of any integer type."""
        with suppress(KeyError, struct.error, OverflowError):
            code = _INTEGERS[self._read("H", self._entries[tag] + 2)]
            start, count = self._place(tag, struct.calcsize(code))
            return struct.unpack_from(f"{self.order}{count}{code}", self.data, start)
        return ()

    def number(self, tag: int, default: int = 0) -> int:
        return next(iter(self.numbers(tag)), default)

    def raw(self, tag: int) -> bytes:
        if tag not in self:
            return b""
        start, count = self._place(tag, 1)
        return self.data[start : start + count]

    def child(self, tag: int) -> "Directory":
        return Directory(self.data, max(0, self.number(tag)))

    def chain(self) -> Iterator[int]:
        """The offset of this directory and of each that follows it."""
        seen: set[int] = set()
        offset = self.offset
        while 0 < offset < len(self.data) and offset not in seen and len(seen) < _MOST_PAGES:
            seen.add(offset)
            yield offset
            entries = self._read(self._count, offset) * self._entry_bytes
            offset = self._read(self._word, offset + struct.calcsize(self._count) + entries)

    def as_first(self, changes: dict[int, int]) -> bytes:
        """The file with this directory first, and with new values for those tags that it has."""
        changes = {t: value for t, value in changes.items() if self.number(t, value) != value}
        if not changes and self.offset == self._read(self._word, self._word_bytes):
            return self.data
        data = bytearray(self.data)
        struct.pack_into(self.order + self._word, data, self._word_bytes, self.offset)
        for tag, value in changes.items():
            struct.pack_into(
                f"{self.order}H{self._word}H", data, self._entries[tag] + 2, _SHORT, 1, value
            )
        return bytes(data)

    def _place(self, tag: int, item_bytes: int) -> tuple[int, int]:
        count = self._read(self._word, self._entries[tag] + 4)
        field = self._entries[tag] + 4 + self._word_bytes
        fits = count * item_bytes <= self._word_bytes
        return field if fits else self._read(self._word, field), count

    def _read(self, code: str, offset: int) -> int:
        try:
            return int(struct.unpack_from(self.order + code, self.data, offset)[0])
        except (struct.error, OverflowError):
            return 0
