"""Reads a TIFF directory, in a TIFF file or in EXIF.

A tag is read only when it is asked for, so damage elsewhere neither hides it nor costs time.
"""

import struct
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property

import numpy as np

from app.imaging.readers.base import Data

_EXIF_PREFIX = b"Exif\0\0"
_INTEGERS = {1: "B", 3: "H", 4: "I", 6: "b", 7: "B", 8: "h", 9: "i", 13: "I", 16: "Q", 17: "q"}
_INTEGERS |= {18: "Q"}
_SHORT = 3
_BIG_TIFF = 43
_MAX_ENTRIES = 4096
_MAX_RAW_BYTES = 256 << 10
_MAX_PAGES = 1_000_000


class Directory:
    """A directory of tags, by default the file's first. An unreadable directory is empty."""

    def __init__(self, data: Data, offset: int | None = None) -> None:
        self.data = data
        self.order = "<" if data[:2] == b"II" else ">"
        self._count, self._word = "QQ" if _BIG_TIFF in data[2:4] else "HI"
        self._word_bytes = struct.calcsize(self._word)
        self._entry_bytes = 4 + 2 * self._word_bytes
        self.offset = offset or 0
        if data and offset is None:
            self.offset = self._read(self._word, self._word_bytes)

    @cached_property
    def _entries(self) -> dict[int, int]:
        """The offset of each tag's first entry."""
        first, step = self.offset + struct.calcsize(self._count), self._entry_bytes
        count = min(len(self), _MAX_ENTRIES, (len(self.data) - first + step - 2) // step)
        if count < 1:
            return {}
        tags = np.ndarray(count, f"{self.order}u2", self.data, first, step).tolist()
        return dict(zip(tags[::-1], range(first, first + count * step, step)[::-1], strict=True))

    def __len__(self) -> int:
        return min(self._read(self._count, self.offset), 1 << 16) if self.offset else 0

    @classmethod
    def of_exif(cls, exif: bytes) -> "Directory":
        # Some writers repeat the prefix.
        return cls(exif.removeprefix(_EXIF_PREFIX).removeprefix(_EXIF_PREFIX))

    def __contains__(self, tag: int) -> bool:
        return tag in self._entries

    def numbers(self, tag: int, maximum: int) -> tuple[int, ...]:
        """Return a tag's values, which may have any integer type."""
        if tag not in self._entries:
            return ()
        with suppress(KeyError, struct.error, OverflowError):
            code = _INTEGERS[self._read("H", self._entries[tag] + 2)]
            start, count = self._place(tag, struct.calcsize(code))
            if start + count * struct.calcsize(code) <= len(self.data):
                return struct.unpack_from(
                    f"{self.order}{min(count, maximum)}{code}", self.data, start
                )
        return ()

    def number(self, tag: int, default: int = 0) -> int:
        return next(iter(self.numbers(tag, 1)), default)

    def raw(self, tag: int, maximum: int = _MAX_RAW_BYTES) -> bytes:
        if tag not in self:
            return b""
        item_bytes = struct.calcsize(_INTEGERS.get(self._read("H", self._entries[tag] + 2), "B"))
        start, count = self._place(tag, item_bytes)
        return self.data[start : start + min(count * item_bytes, maximum)]

    def child(self, tag: int) -> "Directory":
        return Directory(self.data, max(0, self.number(tag)))

    def chain(self) -> Iterator[int]:
        """Yield the offset of this directory and of each that follows it."""
        seen: set[int] = set()
        offset = self.offset
        while 0 < offset < len(self.data) and offset not in seen and len(seen) < _MAX_PAGES:
            seen.add(offset)
            yield offset
            entries = self._read(self._count, offset) * self._entry_bytes
            offset = self._read(self._word, offset + struct.calcsize(self._count) + entries)

    def as_first(self, changes: dict[int, int]) -> dict[int, bytes]:
        """Return patches, by offset, that put this directory first and change its tags."""
        patches = {self._word_bytes: struct.pack(self.order + self._word, self.offset)}
        for tag in changes.keys() & self._entries.keys():
            entry = struct.pack(f"{self.order}H{self._word}H", _SHORT, 1, changes[tag])
            patches[self._entries[tag] + 2] = entry
        return patches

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
