"""The one rule for where work runs: the service does what is listed here, and a helper the rest.

Plain is a header of ordinary counts, found within a fixed amount of work, and no colour profile
but a matrix with simple curves. Nothing here refuses a file: a helper gives the same result.
"""

import struct
from collections.abc import Callable
from itertools import islice
from typing import Any

from PIL.ExifTags import Base as Tag

from app.imaging.options import Options
from app.imaging.readers.bmp import FILE_HEADER_BYTES, ico
from app.imaging.readers.jpeg import embedded_profile
from app.imaging.readers.metadata.directory import Directory
from app.imaging.readers.png.chunks import PIXEL_KINDS, chunks, profile_in
from app.imaging.readers.sniff import signed_as
from app.imaging.readers.source import Data
from app.imaging.readers.tiff.page import Page
from app.imaging.writers import streams
from kernels.jpeg import markers
from kernels.png.chunks import SIGNATURE

_MOST_PROFILE_BYTES = 64 << 10
_MOST_TAGS = 100
_MOST_CURVE_POINTS = 4096
_MOST_SEGMENTS = 200
_MOST_TABLE_BYTES = 8 << 10
_MOST_SCANS = 20
_MOST_PROGRESSIVE_BYTES = 32 << 20
_MOST_SIDE_CHUNKS, _MOST_SIDE_BYTES = 512, 2 << 20
_USUAL_CHUNK_BYTES = 4 << 10
_MOST_ICON_BYTES = 1 << 20
_SIMPLE_FRAMES = markers.BASELINE, markers.EXTENDED, markers.PROGRESSIVE
_TABLES = markers.HUFFMAN_TABLES, markers.QUANTISERS


def is_plain_file(data: Data) -> bool:
    try:
        return _FILES[signed_as(data[:32]) or ""](data)
    except (ValueError, LookupError, SyntaxError, struct.error):
        return False


def is_plain_profile(profile: bytes | None) -> bool:
    if not profile:
        return True
    count = int.from_bytes(profile[128:132])
    if count > _MOST_TAGS or not 132 + 12 * count <= len(profile) <= _MOST_PROFILE_BYTES:
        return False
    for name, start, _ in struct.iter_unpack(">4sII", profile[132 : 132 + 12 * count]):
        kind, points = profile[start : start + 4], int.from_bytes(profile[start + 8 : start + 12])
        is_simple = kind == b"para" or (kind == b"curv" and points <= _MOST_CURVE_POINTS)
        if name[:3] in (b"A2B", b"B2A", b"D2B", b"B2D") or (name[1:] == b"TRC" and not is_simple):
            return False
    is_device = profile[12:16] in (b"mntr", b"scnr", b"prtr", b"spac")
    return is_device and profile[16:20] in (b"RGB ", b"GRAY")


def is_plain_output(options: Options) -> bool:
    return streams(options) or options.format == "jpeg"


def _jpeg(data: bytes) -> bool:
    header, end = list[markers.Segment](), len(markers.START)
    found = markers.segments(data)
    while not header or header[-1].marker != markers.SCAN:
        # Each segment must follow the last, so nothing is searched for.
        if len(header) == _MOST_SEGMENTS or not markers.is_at(data, end):
            return False
        header.append(next(found))
        end = header[-1].end
    (frame,) = (segment for segment in header if segment.marker in markers.FRAMES)
    later = []
    if frame.marker == markers.PROGRESSIVE or header[-1].body[0] != frame.body[5]:
        if len(data) > _MOST_PROGRESSIVE_BYTES:
            return False
        later = list(islice(markers.segments(data, end), 3 * _MOST_SCANS))
    tables = sum(len(segment.body) for segment in (*header, *later) if segment.marker in _TABLES)
    return (
        frame.marker in _SIMPLE_FRAMES
        and tables <= _MOST_TABLE_BYTES
        and len(later) < 3 * _MOST_SCANS
        and sum(segment.marker == markers.SCAN for segment in later) < _MOST_SCANS
        and is_plain_profile(embedded_profile(header))
    )


def _png(data: bytes) -> bool:
    most = _MOST_SIDE_CHUNKS + len(data) // _USUAL_CHUNK_BYTES
    side_bytes, profile = 0, None
    for number, chunk in enumerate(chunks(data)):
        side_bytes += 0 if chunk.kind in PIXEL_KINDS else len(chunk.body)
        if number == most or side_bytes > _MOST_SIDE_BYTES:
            return False
        if chunk.kind == b"iCCP":
            if profile or len(chunk.body) > _MOST_PROFILE_BYTES:
                return False
            if not (profile := profile_in(bytes(chunk.body), _MOST_PROFILE_BYTES)):
                return False
    return is_plain_profile(profile)


def _bitmap(data: bytes, start: int = FILE_HEADER_BYTES) -> bool:
    """With neither run lengths nor a profile."""
    header = data[start : start + 60]
    is_compressed = header[0] > 16 and header[16] in (1, 2)
    return not is_compressed and header[56:] != b"DEBM"


def _icon(data: bytes) -> bool:
    if len(data) > _MOST_ICON_BYTES:
        return False
    start, _ = ico.best_icon(data)
    return _png(data[start:]) if data.startswith(SIGNATURE, start) else _bitmap(data, start)


def _tiff(data: Data) -> bool:
    """One page, whose strips are an array already."""
    tags = Directory(data)
    return (
        len(tags) <= _MOST_TAGS
        and Tag.SubIFDs not in tags
        and len(list(islice(tags.chain(), 2))) == 1
        and Page(tags).raw_pixels() is not None
        and is_plain_profile(tags.raw(Tag.InterColorProfile, _MOST_PROFILE_BYTES + 1))
    )


_FILES: dict[str, Callable[[Any], bool]] = {
    "jpeg": _jpeg,
    "png": _png,
    "bmp": _bitmap,
    "ico": _icon,
    "tiff": _tiff,
}
