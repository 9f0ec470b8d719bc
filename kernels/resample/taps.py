"""Turns real-number weights into the integer table of one pass."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from kernels.resample.filters import Reals

WIDE_PRECISION = 28


@dataclass(frozen=True, eq=False)
class Taps:
    """Destination d is (sum of weights[d, k] * source[start + first[d] + k] + half) >> shift."""

    start: int
    stop: int
    first: NDArray[np.int32]
    weights: NDArray[np.int32]
    shift: int

    @property
    def count(self) -> int:
        return int(self.weights.shape[1])

    @property
    def target(self) -> int:
        return len(self.first)


def quantise(weights: Reals, precision: int) -> NDArray[np.int32]:
    """Rounds the running total, not each weight: rows sum to exactly one and errors cancel."""
    totals = np.rint(np.cumsum(weights, axis=1) * (1 << precision)).astype(np.int32)
    totals[:, -1] = 1 << precision
    totals[:, 1:] -= totals[:, :-1].copy()
    return totals


def gain(weights: Reals) -> float:
    """By how much a pass can widen the range of its samples; above 1 with negative lobes."""
    return float(np.abs(weights).sum(axis=1).max())


def narrow_precision(weights: Reals, peak_sample: float) -> int:
    """The most bits at which weights fit int16 and their sum over such samples fits int32."""
    weight_room = 32766 / np.abs(weights).max()
    sum_room = 0.99 * 2**31 / (peak_sample * gain(weights))
    return math.floor(math.log2(min(weight_room, sum_room)))


def worst_error(weights: Reals, precision: int) -> float:
    """The most levels by which quantising can move a pixel, whatever the image."""
    errors = quantise(weights, precision) / (1 << precision) - weights
    # The errors sum to zero, so the worst image is white under just the positive half of them.
    return 255 * gain(errors) / 2


def tabulate(
    first: NDArray[np.int64], weights: NDArray[np.int32], shift: int, source: int, mirrored: bool
) -> Taps:
    """Drops zero taps from the ends of the rows, and notes which source pixels are read."""
    used = weights != 0
    width = weights.shape[1]
    leading, trailing = used.argmax(axis=1), used[:, ::-1].argmax(axis=1)
    count = int((width - leading - trailing).max())
    skip = np.minimum(leading, width - count)
    weights = np.take_along_axis(weights, skip[:, None] + np.arange(count), axis=1)
    first = first + skip
    if mirrored:
        first, weights = source - count - first, weights[:, ::-1]
    start, stop = int(first.min()), int(first.max()) + count
    return Taps(start, stop, (first - start).astype(np.int32), np.ascontiguousarray(weights), shift)
