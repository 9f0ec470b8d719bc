"""Calls the C decoder. Each function returns None for an anomaly, which a library must examine.

`isa` forces an instruction set.
"""

import math
import threading
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels import parallel
from kernels.jpeg import serial
from kernels.jpeg.markers import EXTENSION as EXTENSION
from kernels.jpeg.progressive import Progression
from kernels.jpeg.scan import Scan, Window
from kernels.jpeg.tables import packed_header
from kernels.samples import Pixels

MIN_PIECE_BLOCKS, MAX_PIECE_BLOCKS = 20_000, 40_000

_PIECE_START_BYTES = 32
_DETAIL_SAMPLES = 13
_LONGEST_BLOCK_BYTES = 256


def can_decode(scan: Scan | None) -> bool:
    return EXTENSION is not None and scan is not None and scan.is_usual and len(scan.data) > 0


class Detail(NamedTuple):
    """The fine detail of a picture, in levels, as a root mean square."""

    brightness: float
    """The luma detail that halving the size would remove."""
    colour: float
    """The detail of the stored chroma samples, beyond their lowest frequencies."""

    @classmethod
    def of(cls, scan: Scan, brightness: float, colour: float) -> "Detail":
        """Convert the energies that the C measures to levels."""
        pixels = scan.width * scan.height
        return cls(math.sqrt(brightness / pixels), math.sqrt(colour / (64 * scan.mcus)))


Rows = NDArray[np.int32] | None
"""The only rows of a window that are wanted, in order, or None for all."""


def decode(scan: Scan, window: Window, rows: Rows = None, isa: str | None = None) -> Pixels | None:
    """Decode at 1/2, 1/4 or 1/8 of the size, or at full size with libjpeg-turbo's pixels."""
    found = _pixels(scan, None, window, rows, isa)
    return found[0] if found else None


def decode_progressive(
    file: Progression, window: Window, rows: Rows = None, isa: str | None = None
) -> tuple[Pixels, Detail] | None:
    """Return the pixels of the equivalent sequential file, and the picture's detail."""
    return _pixels(*file, window, rows, isa)


def _pixels(
    scan: Scan, passes: NDArray[np.int32] | None, window: Window, rows: Rows, isa: str | None
) -> tuple[Pixels, Detail] | None:
    assert EXTENSION
    height, width = (side.stop - side.start for side in window.cells)
    pixels = np.empty(
        (height if rows is None else len(rows), width, len(scan.components)), np.uint8
    )
    box = window.shrink if window.is_averaged else 1
    header = packed_header(scan, window)
    paint = partial(EXTENSION.pixels, header, scan.data, passes, rows, box, pixels, isa)
    if passes is None and box == 1 and _paint_in_pieces(scan, header, paint, isa):
        return pixels, Detail(0, 0)
    energy = paint(None)
    return None if energy is None else (pixels, Detail.of(scan, *energy))


class _Piece:
    """One thread's part of a scan. The previous piece tells it its first MCU; see pieces.c."""

    def __init__(self, starts: Pixels, before: "_Piece | None") -> None:
        self.starts = starts
        """This piece's `PieceStart`, and the next piece's if there is one."""
        self._before, self._has_sent, self._progress = before, threading.Event(), b""

    def receive(self) -> bytes:
        assert self._before
        self._before._has_sent.wait()
        return self._before._progress

    def send(self, progress: bytes) -> None:
        self._progress = progress
        self._has_sent.set()

    def run(self, paint: Callable[["_Piece"], object]) -> bool:
        try:
            return paint(self) is not None
        finally:
            self._has_sent.set()


def _paint_in_pieces(
    scan: Scan, header: bytes, paint: Callable[[_Piece], object], isa: str | None
) -> bool:
    """Return False if the scan is left to one thread, which alone decides what is an anomaly."""
    assert EXTENSION
    blocks = scan.mcus * len(scan.block_components)
    wanted = parallel.piece_count(blocks, MIN_PIECE_BLOCKS, MAX_PIECE_BLOCKS)
    if wanted == 1:
        return False
    starts = np.empty((wanted, _PIECE_START_BYTES), np.uint8)
    starts, pieces = starts[: EXTENSION.split(header, scan.data, starts, isa)], list[_Piece]()
    for number in range(len(starts)):
        pieces.append(_Piece(starts[number : number + 2], pieces[-1] if pieces else None))
    return len(pieces) > 1 and all(parallel.map_pieces(lambda piece: piece.run(paint), pieces))


def coefficients(scan: Scan, shrink: int = 1, isa: str | None = None) -> NDArray[np.int16] | None:
    """Return what `serial.coefficients` does, except for those that shrinking drops."""
    assert EXTENSION
    blocks = np.empty((scan.mcus * len(scan.block_components), 64), np.int16)
    header = packed_header(scan, Window.whole(scan, shrink))
    is_valid = EXTENSION.coefficients(header, scan.data, blocks, isa)
    return blocks if is_valid else None


def fine_detail(scan: Scan) -> Detail:
    """Estimate the picture's detail from samples of its data."""
    assert EXTENSION
    samples = np.zeros((_DETAIL_SAMPLES, 2))
    EXTENSION.detail(packed_header(scan), scan.data, samples)
    # The mean would be skewed by a sample that is out of step, or lies behind the picture.
    each = (sorted(column)[2 * _DETAIL_SAMPLES // 3] for column in samples.T.tolist())
    return Detail.of(scan, *(energy * len(scan.data) for energy in each))


class Stretches(NamedTuple):
    data: Pixels
    """The unstuffed data, followed by zeros for the last block to run into."""
    ends: NDArray[np.uint32]


def stretches(
    scan: Scan, allocate: Callable[[int], Pixels] = lambda nbytes: np.empty(nbytes, np.uint8)
) -> Stretches | None:
    assert EXTENSION
    data = allocate(len(scan.data) + _LONGEST_BLOCK_BYTES)
    ends = np.empty(-(-scan.mcus // scan.interval), np.uint32)
    if not EXTENSION.stretches(scan.data, data, ends):
        return None
    data = data[: ends[-1] + _LONGEST_BLOCK_BYTES]
    data[ends[-1] :] = 0
    return Stretches(data, ends)


def lookup_tables(scan: Scan) -> Pixels:
    assert EXTENSION
    return np.frombuffer(EXTENSION.codes(packed_header(scan)), np.uint8)


def survey(scan: Scan) -> serial.Survey:
    if EXTENSION is None or not scan.data:
        return serial.survey(scan)
    return serial.Survey(*EXTENSION.survey(packed_header(scan), scan.data))
