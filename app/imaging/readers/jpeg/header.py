"""Finds things in a JPEG's header, and decides whether the service may read the file itself."""

from collections.abc import Iterator, Sequence
from itertools import islice

from app.imaging.colour.simple_profiles import is_simple_profile
from kernels.jpeg import markers

_MAX_SEGMENTS = 200
_MAX_TABLE_BYTES = 8 << 10
_MAX_SCANS = 20
_MAX_PROGRESSIVE_BYTES = 32 << 20
_HUFFMAN_FRAMES = markers.BASELINE, markers.EXTENDED, markers.PROGRESSIVE
_TABLES = markers.HUFFMAN_TABLES, markers.QUANTISERS


def ordinary_header(data: bytes) -> list[markers.Segment] | None:
    """Return the header's segments, or None if any count is beyond what ordinary files have."""
    header, end = list[markers.Segment](), len(markers.START)
    found = markers.segments(data)
    while not header or header[-1].marker != markers.SCAN:
        # Each segment must follow the last, so nothing is searched for.
        if len(header) == _MAX_SEGMENTS or not markers.is_at(data, end):
            return None
        header.append(next(found))
        end = header[-1].end
    (frame,) = (segment for segment in header if segment.marker in markers.FRAMES)
    later = []
    if frame.marker == markers.PROGRESSIVE or header[-1].body[0] != frame.body[5]:
        if len(data) > _MAX_PROGRESSIVE_BYTES:
            return None
        later = list(islice(markers.segments(data, end), 3 * _MAX_SCANS))
    tables = sum(len(segment.body) for segment in (*header, *later) if segment.marker in _TABLES)
    is_ordinary = (
        frame.marker in _HUFFMAN_FRAMES
        and tables <= _MAX_TABLE_BYTES
        and len(later) < 3 * _MAX_SCANS
        and sum(segment.marker == markers.SCAN for segment in later) < _MAX_SCANS
        and is_simple_profile(embedded_profile(header))
    )
    return header if is_ordinary else None


def embedded_profile(header: Sequence[markers.Segment]) -> bytes:
    # Each part starts with its number and the count of parts.
    return b"".join(part[2:] for part in sorted(tagged(header, markers.APP2, b"ICC_PROFILE\0")))


def tagged(header: Sequence[markers.Segment], marker: int, tag: bytes) -> Iterator[bytes]:
    """Yield what follows the tag in each segment that has this marker and starts with it."""
    for segment in header:
        if segment.marker == marker and segment.body[: len(tag)] == tag:
            yield bytes(segment.body[len(tag) :])
