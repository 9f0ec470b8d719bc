"""Checks a header, so that the decoders see only valid tables and sizes."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

from kernels.jpeg import markers
from kernels.jpeg.markers import Segment

MAX_BLOCKS_IN_MCU = 10

_USUAL_LUMA = {(1, 1), (2, 1), (1, 2), (2, 2)}
_MAX_SIDE = 65500  # This is libjpeg's limit.


@dataclass(frozen=True)
class Component:
    across: int
    down: int
    quantisers: tuple[int, ...]
    """The quantisation table, in zigzag order."""
    dc: bytes
    """A Huffman table as the file has it: 16 counts, then the symbols."""
    ac: bytes


@dataclass(frozen=True, eq=False)
class Scan:
    """A sequential, Huffman-coded picture of 8 bits in one scan."""

    width: int
    height: int
    components: tuple[Component, ...]
    restart_interval: int
    data: memoryview
    """The bytes from the start of the entropy-coded data to the end of the file."""
    is_usual: bool
    """Whether the scan is grey, or YCbCr with a usual subsampling, and has a plain header."""

    @cached_property
    def mcu_size(self) -> tuple[int, int]:
        return 8 * max(c.across for c in self.components), 8 * max(c.down for c in self.components)

    @property
    def mcu_grid(self) -> tuple[int, int]:
        return -(-self.width // self.mcu_size[0]), -(-self.height // self.mcu_size[1])

    @property
    def mcus(self) -> int:
        return self.mcu_grid[0] * self.mcu_grid[1]

    @property
    def interval(self) -> int:
        """The number of MCUs between restart markers."""
        return min(self.restart_interval or self.mcus, self.mcus)

    @cached_property
    def block_components(self) -> tuple[int, ...]:
        """The component of each of an MCU's blocks."""
        return tuple(i for i, c in enumerate(self.components) for _ in range(c.across * c.down))


class Window(NamedTuple):
    """A region of the picture, and by how much it shrinks. Cells lie on the picture's grid."""

    shrink: int
    left: int
    top: int
    right: int
    bottom: int
    is_averaged: bool = False
    """Whether each cell is the mean of its full-size pixels, and not a low-pass of its block."""

    @classmethod
    def whole(cls, scan: Scan, shrink: int = 1) -> "Window":
        return cls(shrink, 0, 0, scan.width, scan.height)

    @property
    def cells(self) -> tuple[slice, slice]:
        """The window's rows and columns in the shrunk picture."""
        shrink, left, top, right, bottom, _ = self
        rows = slice(top // shrink, shrunk(bottom, shrink))
        return rows, slice(left // shrink, shrunk(right, shrink))


def shrunk(length: int, shrink: int) -> int:
    """Return a length after shrinking on load, which keeps a partial block as a whole pixel."""
    return -(-length // shrink)


def read_scan(data: bytes, header: Sequence[Segment]) -> Scan | None:
    """Return None for any other kind of JPEG, and for tables that are missing or invalid."""
    try:
        return _read(data, header)
    except (ValueError, LookupError, struct.error):
        return None


class Tables:
    """The tables in force at a point in the file.

    Each method may raise ValueError or LookupError.
    """

    def __init__(self) -> None:
        self.quantisers: dict[int, tuple[int, ...]] = {}
        self.restart_interval = 0
        self._codes: dict[int, bytes] = {}

    def take(self, segment: Segment) -> None:
        if segment.marker == markers.QUANTISERS:
            _read_quantisers(segment.body, self.quantisers)
        elif segment.marker == markers.HUFFMAN_TABLES:
            _read_codes(segment.body, self._codes)
        elif segment.marker == markers.RESTART_INTERVAL:
            (self.restart_interval,) = struct.unpack(">H", segment.body)

    def code(self, selectors: int, is_ac: bool) -> bytes:
        table = self._codes[16 + selectors % 16 if is_ac else selectors >> 4]
        require(_is_valid(table[:16]) and (is_ac or max(table[16:]) < 16))
        return table


def _read(data: bytes, header: Sequence[Segment]) -> Scan:
    tables, scan = Tables(), header[-1].body
    for segment in header:
        tables.take(segment)
    require(len(scan) == 4 + 2 * scan[0])
    codes = [(tables.code(each, False), tables.code(each, True)) for each in scan[2:-3:2]]
    frames = markers.BASELINE, markers.EXTENDED
    found, names = read_frame(memoryview(data)[header[-1].end :], header, frames, tables, codes)
    require(scan[1:-3:2] == names)
    return found


def read_frame(
    data: memoryview,
    header: Sequence[Segment],
    kinds: Sequence[int],
    tables: Tables,
    codes: Sequence[tuple[bytes, bytes]],
) -> tuple[Scan, bytes]:
    """Return the frame and its components' names. `codes` are their DC and AC tables."""
    (frame,) = (segment for segment in header if segment.marker in markers.FRAMES)
    bits, height, width, count = struct.unpack_from(">BHHB", frame.body)
    listed, names = list(struct.iter_unpack("BBB", frame.body[6:])), bytes(frame.body[6::3])
    require(frame.marker in kinds and bits == 8)
    require(0 < width <= _MAX_SIDE and 0 < height <= _MAX_SIDE)
    require(1 <= len(names) == count <= min(len(codes), 4))

    components = []
    for (_, sampling, quantiser), own in zip(listed, codes, strict=False):
        across, down = divmod(sampling, 16)
        require(1 <= across <= 4 and 1 <= down <= 4)
        if count == 1:
            across = down = 1
        components.append(Component(across, down, tables.quantisers[quantiser], *own))
    require(sum(c.across * c.down for c in components) <= MAX_BLOCKS_IN_MCU)
    luma, *chroma = ((c.across, c.down) for c in components)
    usual = luma in _USUAL_LUMA and chroma in ([], [(1, 1), (1, 1)]) and _is_ordinary(header, names)
    return Scan(width, height, tuple(components), tables.restart_interval, data, usual), names


def _is_ordinary(header: Sequence[Segment], names: bytes) -> bool:
    """Return whether libjpeg would accept every segment, and take the colours for YCbCr."""
    known = {*markers.FRAMES, markers.HUFFMAN_TABLES, markers.QUANTISERS}
    known |= {markers.RESTART_INTERVAL, markers.SCAN, *markers.METADATA}
    ends = [len(markers.START), *(segment.end for segment in header)]
    return (
        names != b"RGB"
        and len(set(names)) == len(names)
        and all(s.marker in known and s.start == end for s, end in zip(header, ends, strict=False))
        and all(bytes(s.body[11:12]) == b"\1" for s in header if s.marker == markers.ADOBE)
    )


def _read_quantisers(body: memoryview, tables: dict[int, tuple[int, ...]]) -> None:
    while body:
        wide, number = divmod(body[0], 16)
        require(wide < 2 and number < 4)
        tables[number] = struct.unpack_from(">64H" if wide else "64B", body, 1)
        body = body[65 + 64 * wide :]


def _read_codes(body: memoryview, tables: dict[int, bytes]) -> None:
    while body:
        symbols = sum(body[1:17])
        require(body[0] & 0xEC == 0 and symbols <= 256 and 17 + symbols <= len(body))
        tables[body[0]], body = bytes(body[1 : 17 + symbols]), body[17 + symbols :]


@lru_cache(64)
def _is_valid(counts: bytes) -> bool:
    """Check that the codes fit their lengths, and that none is all ones, which is padding."""
    return 0 < sum(count << 15 - index for index, count in enumerate(counts)) < 1 << 16


def require(condition: bool) -> None:
    if not condition:
        raise ValueError
