"""Checks a header, so that the decoders see only sound tables and sizes."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from kernels.jpeg import markers
from kernels.jpeg.markers import Segment

MOST_BLOCKS_IN_MCU = 10

_USUAL_LUMA = {(1, 1), (2, 1), (1, 2), (2, 2)}
_MOST_SIDE = 65500  # libjpeg's limit


@dataclass(frozen=True)
class Component:
    across: int
    down: int
    quantisers: tuple[int, ...]
    """In zigzag order."""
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
    """From the first entropy-coded byte to the end of the file."""
    is_usual: bool
    """Grey or YCbCr in one of the four usual subsamplings, with nothing odd in its header."""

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
        """The MCUs in a stretch of data between markers."""
        return min(self.restart_interval or self.mcus, self.mcus)

    @cached_property
    def block_components(self) -> tuple[int, ...]:
        """The component of each of an MCU's blocks."""
        return tuple(i for i, c in enumerate(self.components) for _ in range(c.across * c.down))


def shrunk(length: int, shrink: int) -> int:
    """A length after shrink-on-load, which keeps a partial block as a whole pixel."""
    return -(-length // shrink)


def read_scan(data: bytes, header: Sequence[Segment]) -> Scan | None:
    """None for any other kind of JPEG, and for tables that are missing or unsound."""
    try:
        return _read(data, header)
    except (ValueError, LookupError, struct.error):
        return None


def _read(data: bytes, header: Sequence[Segment]) -> Scan:
    quantisers: dict[int, tuple[int, ...]] = {}
    codes: dict[int, bytes] = {}
    restart_interval = 0
    for marker, body, _, _ in header:
        if marker == markers.QUANTISERS:
            _read_quantisers(body, quantisers)
        elif marker == markers.HUFFMAN_TABLES:
            _read_codes(body, codes)
        elif marker == markers.RESTART_INTERVAL:
            (restart_interval,) = struct.unpack(">H", body)
    (frame,) = (segment for segment in header if segment.marker in markers.FRAMES)
    bits, height, width, count = struct.unpack_from(">BHHB", frame.body)
    listed, scan = list(struct.iter_unpack("BBB", frame.body[6:])), header[-1].body
    names = bytes(name for name, _, _ in listed)
    _require(frame.marker in (markers.BASELINE, markers.EXTENDED) and bits == 8)
    _require(0 < width <= _MOST_SIDE and 0 < height <= _MOST_SIDE)
    _require(1 <= len(names) == count == scan[0] <= 4 and len(scan) == 4 + 2 * count)
    _require(scan[1 : 2 * count : 2] == names)

    components = []
    for (_, sampling, quantiser), tables in zip(listed, scan[2::2], strict=False):
        across, down = divmod(sampling, 16)
        _require(1 <= across <= 4 and 1 <= down <= 4)
        dc, ac = codes[tables >> 4], codes[16 + tables % 16]
        _require(_is_sound(dc) and _is_sound(ac) and max(dc[16:]) < 16)
        if count == 1:
            across = down = 1
        components.append(Component(across, down, quantisers[quantiser], dc, ac))
    _require(sum(c.across * c.down for c in components) <= MOST_BLOCKS_IN_MCU)
    luma, *chroma = ((c.across, c.down) for c in components)
    usual = luma in _USUAL_LUMA and chroma in ([], [(1, 1), (1, 1)]) and _is_plain(header, names)
    entropy = memoryview(data)[header[-1].end :]
    return Scan(width, height, tuple(components), restart_interval, entropy, usual)


def _is_plain(header: Sequence[Segment], names: bytes) -> bool:
    """Whether libjpeg would take every segment, and the colours for YCbCr."""
    known = {markers.BASELINE, markers.EXTENDED, markers.HUFFMAN_TABLES, markers.QUANTISERS}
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
        _require(wide < 2 and number < 4)
        tables[number] = struct.unpack_from(">64H" if wide else "64B", body, 1)
        body = body[65 + 64 * wide :]


def _read_codes(body: memoryview, tables: dict[int, bytes]) -> None:
    while body:
        symbols = sum(body[1:17])
        _require(body[0] & 0xEC == 0 and symbols <= 256 and 17 + symbols <= len(body))
        tables[body[0]], body = bytes(body[1 : 17 + symbols]), body[17 + symbols :]


def _is_sound(table: bytes) -> bool:
    """The codes must fit their lengths, and none may be all ones, which is padding."""
    return 0 < sum(count << 15 - index for index, count in enumerate(table[:16])) < 1 << 16


def _require(condition: bool) -> None:
    if not condition:
        raise ValueError
