"""The C decoder. Each function gives None for an anomaly, which a library must then judge.

`isa` forces an instruction set.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels.extensions import optional_extension
from kernels.jpeg import serial
from kernels.jpeg.scan import Scan, shrunk
from kernels.jpeg.tables import packed_header
from kernels.samples import Pixels

EXTENSION = optional_extension("kernels.jpeg._jpeg")

_DETAIL_SAMPLES = 13
_LONGEST_BLOCK_BYTES = 256


def can_decode(scan: Scan | None) -> bool:
    return EXTENSION is not None and scan is not None and scan.is_usual and len(scan.data) > 0


def decode(scan: Scan, shrink: int, isa: str | None = None) -> Pixels | None:
    """At 1/2, 1/4 or 1/8 of its size."""
    assert EXTENSION
    shape = shrunk(scan.height, shrink), shrunk(scan.width, shrink), len(scan.components)
    pixels = np.empty(shape, np.uint8)
    return pixels if EXTENSION.pixels(packed_header(scan, shrink), scan.data, pixels, isa) else None


def coefficients(scan: Scan, shrink: int = 1, isa: str | None = None) -> NDArray[np.int16] | None:
    """As `serial.coefficients`, but those that the shrinking drops hold anything."""
    assert EXTENSION
    blocks = np.empty((scan.mcus * len(scan.block_components), 64), np.int16)
    is_sound = EXTENSION.coefficients(packed_header(scan, shrink), scan.data, blocks, isa)
    return blocks if is_sound else None


def fine_detail(scan: Scan) -> float:
    """An estimate of the levels, as a root mean square, that halving takes from the brightness."""
    assert EXTENSION
    samples = np.zeros(_DETAIL_SAMPLES)
    EXTENSION.detail(packed_header(scan), scan.data, samples)
    # Not the mean: a sample may be out of step, or lie in whatever follows the picture.
    energy = sorted(samples.tolist())[2 * _DETAIL_SAMPLES // 3] * len(scan.data)
    return math.sqrt(energy / (scan.width * scan.height))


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
