"""Writes the signature and the chunks of a PNG file."""

from isal import isal_zlib

SIGNATURE = b"\x89PNG\r\n\x1a\n"


def chunk(kind: bytes, *parts: bytes | memoryview) -> bytes:
    checksum = isal_zlib.crc32(kind)
    for part in parts:
        checksum = isal_zlib.crc32(part, checksum)
    return b"".join((sum(map(len, parts)).to_bytes(4), kind, *parts, checksum.to_bytes(4)))
