"""Walks a JPEG's marker segments."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from kernels.extensions import optional_extension

EXTENSION = optional_extension("kernels.jpeg._jpeg")

START, END = b"\xff\xd8", b"\xff\xd9"
BASELINE, EXTENDED, PROGRESSIVE = 0xC0, 0xC1, 0xC2
HUFFMAN_TABLES, CONDITIONING, END_OF_IMAGE, SCAN = 0xC4, 0xCC, 0xD9, 0xDA
QUANTISERS, RESTART_INTERVAL, COMMENT = 0xDB, 0xDD, 0xFE
JFIF, APP1, APP2, ADOBE = 0xE0, 0xE1, 0xE2, 0xEE
FRAMES = frozenset(range(0xC0, 0xD0)) - {HUFFMAN_TABLES, 0xC8, CONDITIONING}
METADATA = frozenset({*range(JFIF, 0xF0), COMMENT})

_MARKER = re.compile(rb"\xff[\xc0-\xcf\xd9-\xfe]")
_MAX_SEGMENTS = 20_000
_WINDOW_BYTES = 32 << 10


class Segment(NamedTuple):
    marker: int
    body: memoryview
    start: int
    end: int


def search(pattern: re.Pattern[bytes], data: bytes | memoryview, start: int) -> int | None:
    """Return where a two-byte pattern next matches.

    It works in windows, as a search holds the GIL.
    """
    for position in range(start, len(data), _WINDOW_BYTES):
        if match := pattern.search(data, position, position + _WINDOW_BYTES + 1):
            return match.start()
    return None


def _next_marker(data: bytes, start: int) -> int | None:
    if EXTENSION is None or start >= len(data):
        return search(_MARKER, data, start)
    found = start + int(EXTENSION.find_marker(memoryview(data)[start:]))
    return found if found < len(data) else None


def is_at(data: bytes, position: int) -> bool:
    return bool(_MARKER.match(data, position))


def segments(data: bytes, position: int = len(START)) -> Iterator[Segment]:
    """Yield the segments up to the end marker. Stray bytes and entropy-coded data are skipped."""
    view = memoryview(data)
    for _ in range(_MAX_SEGMENTS):
        start = position if _MARKER.match(data, position) else _next_marker(data, position)
        if start is None:
            return
        marker, length = data[start + 1], int.from_bytes(data[start + 2 : start + 4])
        position = start + 2 + (0 if marker == END_OF_IMAGE else max(length, 2))
        yield Segment(marker, view[start + 4 : position], start, position)
        if marker == END_OF_IMAGE:
            return
    raise ValueError(f"it has more than {_MAX_SEGMENTS} segments")


def header(data: bytes) -> list[Segment]:
    """Return the segments up to and including the first scan's header."""
    found = []
    for segment in segments(data):
        found.append(segment)
        if segment.marker == SCAN:
            return found
    raise ValueError("it ends before its pixel data")
