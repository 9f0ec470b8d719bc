"""The C decoder. Each function gives None for an anomaly, which a library must then judge.

`isa` forces an instruction set.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels.jpeg import serial
from kernels.jpeg.markers import EXTENSION as EXTENSION
from kernels.jpeg.progressive import Progression
from kernels.jpeg.scan import Scan, Window
from kernels.jpeg.tables import packed_header
from kernels.samples import Pixels

_DETAIL_SAMPLES = 13
_LONGEST_BLOCK_BYTES = 256


def can_decode(scan: Scan | None) -> bool:
    return EXTENSION is not None and scan is not None and scan.is_usual and len(scan.data) > 0


class Detail(NamedTuple):
    """In levels, as a root mean square."""

    brightness: float
    """What halving takes from it."""
    colour: float
    """Of its stored samples, beyond their lowest frequencies."""

    @classmethod
    def of(cls, scan: Scan, brightness: float, colour: float) -> "Detail":
        """From energies."""
        pixels = scan.width * scan.height
        return cls(math.sqrt(brightness / pixels), math.sqrt(colour / (64 * scan.mcus)))


Rows = NDArray[np.int32] | None
"""The only ones of a window that are wanted, in order."""


def decode(scan: Scan, window: Window, rows: Rows = None, isa: str | None = None) -> Pixels | None:
    """At 1/2, 1/4 or 1/8 of its size, or at full size with libjpeg-turbo's pixels."""
    found = _pixels(scan, None, window, rows, isa)
    return found[0] if found else None


def decode_progressive(
    file: Progression, window: Window, rows: Rows = None, isa: str | None = None
) -> tuple[Pixels, Detail] | None:
    """With the pixels of its sequential twin, and what `fine_detail` estimates for that."""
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
    energy = EXTENSION.pixels(
        packed_header(scan, window), scan.data, passes, rows, box, pixels, isa
    )
    return None if energy is None else (pixels, Detail.of(scan, *energy))


def coefficients(scan: Scan, shrink: int = 1, isa: str | None = None) -> NDArray[np.int16] | None:
    """As `serial.coefficients`, but those that the shrinking drops hold anything."""
    assert EXTENSION
    blocks = np.empty((scan.mcus * len(scan.block_components), 64), np.int16)
    header = packed_header(scan, Window.whole(scan, shrink))
    is_sound = EXTENSION.coefficients(header, scan.data, blocks, isa)
    return blocks if is_sound else None


def fine_detail(scan: Scan) -> Detail:
    """An estimate, from samples."""
    assert EXTENSION
    samples = np.zeros((_DETAIL_SAMPLES, 2))
    EXTENSION.detail(packed_header(scan), scan.data, samples)
    # Not the mean: a sample may be out of step, or lie in whatever follows the picture.
    each = (sorted(column)[2 * _DETAIL_SAMPLES // 3] for column in samples.T.tolist())
    return Detail.of(scan, *(energy * len(scan.data) for energy in each))


class Stretches(NamedTuple):
    data: Pixels
    """Unstuffed, with zeros behind for a last block to run into."""
    ends: NDArray[np.uint32]


def stretches(scan: Scan) -> Stretches | None:
    assert EXTENSION
    data = np.empty(len(scan.data) + _LONGEST_BLOCK_BYTES, np.uint8)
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
