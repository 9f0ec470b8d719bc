"""Reads the chunks of a PNG file."""

import struct
from collections.abc import Callable, Iterator
from typing import NamedTuple

from isal import isal_zlib

from app.imaging.colour.simple_profiles import MAX_SIMPLE_PROFILE_BYTES, is_simple_profile
from kernels.png.chunks import SIGNATURE

PIXEL_KINDS = b"IDAT", b"fdAT"
TEXT_KINDS = b"tEXt", b"zTXt", b"iTXt"

_MAX_CHUNKS = 500_000
_MAX_TEXT_BYTES = 256 << 10
_MAX_ORDINARY_METADATA_CHUNKS, _MAX_ORDINARY_METADATA_BYTES = 512, 2 << 20
_ORDINARY_PIXEL_CHUNK_BYTES = 4 << 10


class Chunk(NamedTuple):
    kind: bytes
    body: memoryview
    checksum: memoryview

    @property
    def is_intact(self) -> bool:
        return isal_zlib.crc32(self.body, isal_zlib.crc32(self.kind)).to_bytes(4) == self.checksum


def inflated(compressed: bytes, max_bytes: int) -> bytes | None:
    if not compressed:
        return None
    inflater = isal_zlib.decompressobj()
    try:
        data = inflater.decompress(compressed, max_bytes)
    except isal_zlib.error:  # type: ignore[misc]  # its stub declares an instance
        return None
    return data if inflater.eof else None


def profile_in(iccp: bytes, max_bytes: int) -> bytes | None:
    return inflated(iccp.partition(b"\0")[2][1:], max_bytes)


def chunks(file: bytes) -> Iterator[Chunk]:
    """Yield the chunks before IEND. In a truncated file, the last one is cut short."""
    data, start = memoryview(file), len(SIGNATURE)
    for _ in range(_MAX_CHUNKS):
        if start + 8 > len(data):
            return
        length, kind = struct.unpack_from(">I4s", data, start)
        if kind == b"IEND":
            return
        end = start + 8 + length
        yield Chunk(kind, data[start + 8 : end], data[end : end + 4])
        start = end + 4
    raise ValueError(f"it has more than {_MAX_CHUNKS} chunks")


class ParsedChunks(NamedTuple):
    chunks: list[Chunk]
    profile: bytes | None


def ordinary_chunks(file: bytes) -> ParsedChunks | None:
    """Return None if the file has more chunks or metadata than usual, or a costly profile."""
    max_chunks = _MAX_ORDINARY_METADATA_CHUNKS + len(file) // _ORDINARY_PIXEL_CHUNK_BYTES
    found, metadata_bytes, profile = list[Chunk](), 0, None
    for chunk in chunks(file):
        metadata_bytes += 0 if chunk.kind in PIXEL_KINDS else len(chunk.body)
        if len(found) == max_chunks or metadata_bytes > _MAX_ORDINARY_METADATA_BYTES:
            return None
        if chunk.kind == b"iCCP":
            if profile or len(chunk.body) > MAX_SIMPLE_PROFILE_BYTES:
                return None
            if not (profile := profile_in(bytes(chunk.body), MAX_SIMPLE_PROFILE_BYTES)):
                return None
        found.append(chunk)
    return ParsedChunks(found, profile) if is_simple_profile(profile) else None


def text_of(chunk: Chunk) -> tuple[bytes, Callable[[], bytes]]:
    """Return a text chunk's keyword, and a function that reads its text."""
    keyword = bytes(chunk.body[:80]).partition(b"\0")[0]

    def read() -> bytes:
        rest = bytes(chunk.body[len(keyword) + 1 :][:_MAX_TEXT_BYTES])
        if chunk.kind == b"tEXt":
            return rest
        is_packed, text = True, rest[1:]
        if chunk.kind == b"iTXt":  # A language and a translated keyword come first.
            is_packed, text = any(rest[:1]), rest[2:].split(b"\0", 2)[-1]
        return inflated(text, _MAX_TEXT_BYTES) or b"" if is_packed else text

    return keyword, read
