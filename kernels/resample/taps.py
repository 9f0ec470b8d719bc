"""Turns real-number weights into the integer table of one pass."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels.extensions import optional_extension
from kernels.resample.filters import Reals

WIDE_PRECISION = 28

_EXTENSION = optional_extension("kernels.resample._resample")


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


class Quantised(NamedTuple):
    rows: NDArray[np.int32]
    leading: NDArray[np.int32]
    """The number of zeros at the start of each row."""
    error: float
    """The largest sum of a row's rounding errors."""
    longest: int
    """The length of the longest row, without the zeros at its ends."""


class Weights:
    """The real-number weights of one pass, with a column for each destination pixel."""

    def __init__(self, first: NDArray[np.int64], reals: Reals) -> None:
        self._first, self._reals = first, reals
        self._latest: dict[int, Quantised] = {}
        self.count = len(reals)
        lowest = float(reals.min())
        self.has_negative_lobes = lowest < 0
        self.gain = _largest_sum(reals) if self.has_negative_lobes else 1.0
        """By how much the pass can widen the range of its samples."""
        self._largest = max(-lowest, float(reals.max()))

    def narrow_precision(self, peak_sample: float, margin: float = 0.01) -> int:
        """Return the most bits at which the weights fit int16, and their sums fit int32."""
        room = min(32766 / self._largest, (1 - margin) * 2**31 / (peak_sample * self.gain))
        return math.floor(math.log2(room))

    def worst_error(self, precision: int) -> float:
        """Return the most levels by which quantising can move a pixel, whatever the image."""
        # The errors sum to zero, so the worst image is white under just the positive half of them.
        return 255 * self._at(precision).error / (1 << precision) / 2

    def tabulate(self, precision: int, shift: int, source: int, mirrored: bool) -> Taps:
        """Build the table without the zero taps at its ends, and note which pixels are read."""
        rows, leading, _, count = self._at(precision)
        skip = np.minimum(leading, self.count - count)
        windows = np.ndarray((rows.size - count + 1, count), np.int32, rows, strides=(4, 4))
        first, weights = self._first + skip, windows[np.arange(0, rows.size, self.count) + skip]
        if mirrored:
            first, weights = source - count - first, np.ascontiguousarray(weights[:, ::-1])
        start, stop = int(first.min()), int(first.max()) + count
        return Taps(start, stop, (first - start).astype(np.int32), weights, shift)

    def _at(self, precision: int) -> Quantised:
        if precision not in self._latest:
            self._latest = {precision: quantise(self._reals, precision)}
        return self._latest[precision]


def quantise(reals: Reals, precision: int) -> Quantised:
    if _EXTENSION is None:
        return quantise_in_numpy(reals, precision)
    rows, leading = np.empty(reals.shape[::-1], np.int32), np.empty(reals.shape[1], np.int32)
    return Quantised(rows, leading, *_EXTENSION.quantise(reals, precision, rows, leading))


def quantise_in_numpy(reals: Reals, precision: int) -> Quantised:
    """Round the running total and not each weight, so that they sum to one and errors cancel."""
    totals = np.rint(reals.cumsum(axis=0) * (1 << precision))
    totals[-1] = 1 << precision
    integers = np.diff(totals, axis=0, prepend=0)
    rows = np.ascontiguousarray(integers.T, np.int32)
    leading, trailing = (rows != 0).argmax(axis=1), (rows[:, ::-1] != 0).argmax(axis=1)
    error = _largest_sum(reals * (1 << precision) - integers)
    count = (len(reals) - leading - trailing).max()
    return Quantised(rows, leading.astype(np.int32), error, int(count))


def _largest_sum(columns: Reals) -> float:
    return float(np.abs(columns).sum(axis=0).max())
