"""Checks a progressive file's scans, so that the decoder sees only a valid, complete series."""

import struct
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels.jpeg import markers
from kernels.jpeg.markers import Segment
from kernels.jpeg.scan import Scan, Tables, read_frame, require

_PASS = struct.Struct("6i2I272s272s272s")  # This mirrors a struct of jpeg.h.
_MAX_PASSES = 64
_BETWEEN = {markers.HUFFMAN_TABLES, markers.RESTART_INTERVAL, markers.COMMENT}
_UNSEEN = -1


class Progression(NamedTuple):
    scan: Scan
    """The frame. Its components have no Huffman tables, and its data is the whole file."""
    passes: NDArray[np.int32]


def read_progression(data: bytes, header: Sequence[Segment]) -> Progression | None:
    """Return None for any other kind of JPEG, and for anything unusual."""
    try:
        return _read(data, header)
    except (ValueError, LookupError, StopIteration, struct.error):
        return None


def _read(data: bytes, header: Sequence[Segment]) -> Progression:
    tables = Tables()
    for segment in header:
        tables.take(segment)
    no_codes = [(b"", b"")] * 3
    scan, names = read_frame(memoryview(data), header, [markers.PROGRESSIVE], tables, no_codes)
    require(scan.is_usual and len(data) < 1 << 31)
    lowest_bits = [[_UNSEEN] * 64 for _ in names]
    passes, segment, rest = list[bytes](), header[-1], markers.segments(data, header[-1].end)
    while segment.marker != markers.END_OF_IMAGE:
        following = next(rest)
        if segment.marker == markers.SCAN:
            passes.append(_pass(segment, following.start, names, tables, lowest_bits))
            require(len(passes) <= _MAX_PASSES)
        else:
            require(segment.marker in _BETWEEN and following.start == segment.end)
            tables.take(segment)
        segment = following
    require(not any(map(any, lowest_bits)))
    return Progression(scan, np.frombuffer(b"".join(passes), np.int32).reshape(len(passes), -1))


def _pass(
    segment: Segment, end: int, names: bytes, tables: Tables, lowest_bits: list[list[int]]
) -> bytes:
    body = segment.body
    first, last, (high, low) = body[-3], body[-2], divmod(body[-1], 16)
    components = [names.index(name) for name in body[1:-3:2]]
    require(len(body) == 4 + 2 * body[0] and components == sorted(set(components)))
    require(first <= last < 64 and high in (0, low + 1))
    codes = [b""] * 3
    for component, selectors in zip(components, body[2:-3:2], strict=True):
        bits = lowest_bits[component]
        require(set(bits[first : last + 1]) == {high or _UNSEEN})
        require(not first or bits[0] != _UNSEEN)
        bits[first : last + 1] = [low] * (last + 1 - first)
        if first or not high:
            codes[component] = tables.code(selectors, is_ac=first > 0)
    mask = sum(1 << component for component in components)
    fields = mask, first, last, high > 0, low, tables.restart_interval, segment.end, end
    return _PASS.pack(*fields, *codes)
