"""Strips a JPEG down to its picture, and checks that the picture's data is complete."""

import re
import struct
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import takewhile
from typing import NamedTuple

from kernels.jpeg import markers
from kernels.jpeg.markers import Segment
from kernels.jpeg.native import survey
from kernels.jpeg.scan import Scan

# Some phones stop just short of the end.
_MAX_MISSING_MCUS, _MAX_MISSING_SHARE = 4, 0.01
_FIRST_ARITHMETIC = 0xC9
_END_OF_SCAN = re.compile(rb"\xff[^\0\xd0-\xd7\xff]")
_BETWEEN_SCANS = {markers.HUFFMAN_TABLES, markers.CONDITIONING, markers.QUANTISERS, markers.SCAN}
_BETWEEN_SCANS |= {markers.RESTART_INTERVAL, markers.END_OF_IMAGE, *markers.METADATA}
_ZERO, _TEXT = b"\0", b"\0\t\n\r" + bytes(range(32, 127))
_FILL_BY_CHANCE = 16
_MAX_FILL_IN_SCAN = 4
_WINDOW_BYTES = 64 << 10
_ENDS_EARLY = "its pixel data ends early"


class Repaired(NamedTuple):
    data: bytes
    is_whole: bool
    """Whether every MCU was found, in which case libjpeg's warnings can be ignored."""
    was_ended: bool
    """Whether the file had its end marker."""


def repaired(data: bytes, header: Sequence[Segment], scan: Scan | None) -> Repaired:
    """Return the file with a minimal header and an end marker, or raise ValueError."""
    frame = next(segment for segment in header if segment.marker in markers.FRAMES)
    head, start = b"".join(_minimal_header(header, frame)), header[-1].end
    if scan and (end := _end_of_whole_scan(scan)) is not None:
        return Repaired(b"".join((head, scan.data[:end], markers.END)), True, False)
    later = list(_later_segments(data, header))
    was_ended = bool(later) and later[-1].marker == markers.END_OF_IMAGE
    end = None if scan else _end_of_last_scan(data, frame, [header[-1], *later])
    if was_ended:
        was_ended = end is None or data.startswith(markers.END, end) or _is_arithmetic(frame)
    if was_ended:
        body = memoryview(data)[start : later[-1].start]
    elif end is None or _is_arithmetic(frame):  # libjpeg would silently pad arithmetic data.
        raise ValueError(_ENDS_EARLY)
    else:
        body = _without_fill(memoryview(data)[start:end], _TEXT)
    return Repaired(b"".join((head, body, markers.END)), False, was_ended)


def without_fill_in_scan(data: bytes) -> bytes:
    """Remove fill bytes before a stuffed byte. libjpeg-turbo accepts them, but corrupts the MCU."""
    if data.find(b"\xff\xff\0") < 0:
        return data
    start = markers.header(data)[-1].end
    for _ in range(_MAX_FILL_IN_SCAN):
        if data.find(b"\xff\xff\0", start) < 0:
            break
        data = data[:start] + data[start:].replace(b"\xff\xff\0", b"\xff\0")
    return data


def _later_segments(data: bytes, header: Sequence[Segment]) -> Iterator[Segment]:
    """Yield the segments after the first scan's header, up to the end or to an invalid one."""
    return takewhile(lambda s: s.marker in _BETWEEN_SCANS, markers.segments(data, header[-1].end))


def _end_of_whole_scan(scan: Scan) -> int | None:
    """Return where the scan ends, or None if we cannot count its MCUs and libjpeg must decide."""
    found = survey(scan)
    # Zeros and text decode as pixels. An unfinished download has zeros where it lacks data.
    filler = _ZERO if scan.data[found.end : found.end + 2] == markers.END else _TEXT
    kept = _without_fill(scan.data[: found.end], filler) if found.spare else scan.data
    if len(kept) < found.end - found.spare:
        found = survey(replace(scan, data=kept))
    missing = scan.mcus - found.mcus
    if missing <= _MAX_MISSING_MCUS and missing < _MAX_MISSING_SHARE * scan.mcus:
        return found.end
    if found.ran_out:
        raise ValueError(_ENDS_EARLY)
    return None


def _without_fill(data: memoryview, filler: bytes) -> memoryview:
    """Strip trailing filler, but leave a little, as real data may end in such bytes by chance."""
    for start in reversed(range(0, len(data), _WINDOW_BYTES)):
        if kept := len(bytes(data[start : start + _WINDOW_BYTES]).rstrip(filler)):
            return data[: start + kept + _FILL_BY_CHANCE]
    return data[:_FILL_BY_CHANCE]


def _end_of_last_scan(data: bytes, frame: Segment, segments: Sequence[Segment]) -> int | None:
    """Return the end of the scan that has the last bit of the last coefficient, if there is one."""
    missing = {(name, index) for name in frame.body[6::3] for index in range(64)}
    for segment in segments:
        if segment.marker == markers.SCAN and len(segment.body) > 4:
            first, last, bits = segment.body[-3:]
            if frame.marker != markers.PROGRESSIVE:
                first, last, bits = 0, 63, 0
            if bits % 16 == 0:
                missing -= {(n, i) for n in segment.body[1:-3:2] for i in range(first, last + 1)}
            if not missing:
                end = markers.search(_END_OF_SCAN, data, segment.end)
                return len(data) if end is None else end
    return None


def _is_arithmetic(frame: Segment) -> bool:
    return frame.marker >= _FIRST_ARITHMETIC


def _minimal_header(header: Sequence[Segment], frame: Segment) -> Iterator[bytes]:
    """Yield the header without metadata or stray bytes, resetting fields that cameras get wrong."""
    yield markers.START
    transform = b"\2" if frame.body[5] == 4 else b"\1"
    for marker, view, _, _ in header:
        body = bytes(view)
        if marker == markers.JFIF and body.startswith(b"JFIF\0"):
            body = b"JFIF\0\1\1\0\0\1\0\1\0\0"
        elif marker == markers.SCAN and frame.marker in (markers.BASELINE, markers.EXTENDED):
            body = body[:-3] + b"\0\x3f\0"
        elif marker == markers.ADOBE:
            if body[11:12] not in (b"\0", transform):
                body = body[:11] + transform
        elif marker >= markers.JFIF:
            continue
        yield struct.pack(">BBH", 0xFF, marker, len(body) + 2) + body
