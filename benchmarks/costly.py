"""Small files that cost a decoder far more than they seem to."""

import struct
from functools import cache

from PIL import Image

from benchmarks.workloads import saved


@cache
def many_pages(count: int = 60_000) -> bytes:
    """A TIFF whose pages all show one grey pixel."""
    tags = {256: 1, 257: 1, 258: 8, 262: 1, 273: 8, 279: 1}
    entries = b"".join(struct.pack("<HHII", tag, 4, 1, value) for tag, value in tags.items())
    size = 2 + len(entries) + 4
    links = [*range(10 + size, 10 + size * count, size), 0]
    pages = (struct.pack("<H", len(tags)) + entries + struct.pack("<I", link) for link in links)
    return b"II*\0\x0a\0\0\0\x80\0" + b"".join(pages)


def slow_bitmap(side: int = 15_000) -> bytes:
    """Each row is one pixel and an end of line, which Pillow pads a byte at a time."""
    header = struct.pack("<IiiHHI12xI4x", 40, side, side, 1, 8, 1, 2) + bytes(4) + b"\1\2\3\0"
    return struct.pack("<2s8xI", b"BM", 14 + len(header)) + header + b"\1\1\0\0" * side


@cache
def understated_avif(side: int = 6000) -> bytes:
    """Its container says 64x64."""
    file = saved(Image.new("RGB", (side, side), "red"), "AVIF", speed=10)
    return file.replace(struct.pack(">II", side, side), struct.pack(">II", 64, 64))
