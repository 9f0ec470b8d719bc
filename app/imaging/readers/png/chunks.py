"""The chunks of a PNG file."""

import struct
from collections.abc import Callable, Iterator
from typing import NamedTuple

from isal import isal_zlib

from kernels.png.chunks import SIGNATURE

PIXEL_KINDS = b"IDAT", b"fdAT"
TEXT_KINDS = b"tEXt", b"zTXt", b"iTXt"

_MOST_CHUNKS = 500_000
_MOST_TEXT_BYTES = 256 << 10


class Chunk(NamedTuple):
    kind: bytes
    body: memoryview
    checksum: memoryview

    @property
    def is_intact(self) -> bool:
        return isal_zlib.crc32(self.body, isal_zlib.crc32(self.kind)).to_bytes(4) == self.checksum


def inflated(compressed: bytes, most_bytes: int) -> bytes | None:
    if not compressed:
        return None
    inflater = isal_zlib.decompressobj()
    try:
        data = inflater.decompress(compressed, most_bytes)
    except isal_zlib.error:  # type: ignore[misc]  # its stub declares an instance
        return None
    return data if inflater.eof else None


def profile_in(iccp: bytes, most_bytes: int) -> bytes | None:
    return inflated(iccp.partition(b"\0")[2][1:], most_bytes)


def chunks(file: bytes) -> Iterator[Chunk]:
    """In a truncated file, the last one is cut short."""
    data, start = memoryview(file), len(SIGNATURE)
    for _ in range(_MOST_CHUNKS):
        if start + 8 > len(data):
            return
        length, kind = struct.unpack_from(">I4s", data, start)
        if kind == b"IEND":
            return
        end = start + 8 + length
        yield Chunk(kind, data[start + 8 : end], data[end : end + 4])
        start = end + 4
    raise ValueError(f"it has more than {_MOST_CHUNKS} chunks")


def text_of(chunk: Chunk) -> tuple[bytes, Callable[[], bytes]]:
    """Its keyword, and a function that reads its text."""
    keyword = bytes(chunk.body[:80]).partition(b"\0")[0]

    def read() -> bytes:
        rest = bytes(chunk.body[len(keyword) + 1 :][:_MOST_TEXT_BYTES])
        if chunk.kind == b"tEXt":
            return rest
        is_packed, text = True, rest[1:]
        if chunk.kind == b"iTXt":  # a language and a translated keyword come first
            is_packed, text = any(rest[:1]), rest[2:].split(b"\0", 2)[-1]
        return inflated(text, _MOST_TEXT_BYTES) or b"" if is_packed else text

    return keyword, read
