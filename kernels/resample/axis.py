"""Computes where each destination pixel falls in the source, and its real-number weights."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from kernels.resample.filters import METHODS, Gaussian, Pick, Reals

ALIGNMENTS = ("center", "origin", "corners")


@dataclass(frozen=True)
class Axis:
    """Maps `span` source pixels, from `start` on, to `target` destination pixels.

    Filters may reach beyond the span, up to the ends of the `source` pixels.
    `mirrored` says that the source is stored back to front; `start` counts from its far end.
    """

    source: int
    target: int
    start: Fraction | int
    span: Fraction | int
    mirrored: bool = False
    shares: tuple[float, float] = (1.0, 1.0)
    """The weights of the first and last stored pixel, which shrinking may leave partly covered."""

    @classmethod
    def whole(cls, source: int, target: int) -> "Axis":
        return cls(source, target, 0, source)

    @property
    def only_moves_pixels(self) -> bool:
        return self.span == self.target and self.start.denominator == 1


def real_weights(axis: Axis, method: str | Gaussian, align: str) -> tuple[NDArray[np.int64], Reals]:
    """Return each destination pixel's first source index, and a column of weights that sums to 1.

    They are columns because NumPy sums long rows together many times faster than it sums along
    short ones.
    """
    rule = METHODS[method] if isinstance(method, str) else method
    if isinstance(rule, Pick):
        whole, _ = _positions(axis, align, rule.bias)
        return _within(whole, axis.source - 1), np.ones((1, axis.target))

    whole, fraction = _positions(axis, align, 0)
    ratio = axis.span.numerator / (axis.span.denominator * axis.target)
    reach = math.ceil(rule.reach(ratio))
    taps = min(2 * reach, axis.source)
    first = _within(whole + (1 - reach), axis.source - taps)
    distance = np.arange(taps, dtype=np.float64)[:, None] + (first - whole).astype(np.float64)
    distance -= fraction
    weights = rule.weigh(np.abs(distance, out=distance), ratio)

    if axis.shares != (1, 1):
        near, far = axis.shares[:: -1 if axis.mirrored else 1]
        weights[0, first == 0] *= near
        weights[-1, first + taps == axis.source] *= far
    totals = weights.sum(axis=0)
    if not totals.all():  # A narrow footprint that misses the image takes the edge pixel.
        missed = np.flatnonzero(totals == 0)
        weights[distance[:, missed].argmin(axis=0), missed] = totals[missed] = 1.0
    weights /= totals
    return first, weights


def _within(indexes: NDArray[np.int64], last: int) -> NDArray[np.int64]:
    return np.minimum(np.maximum(indexes, 0), last)


def _positions(axis: Axis, align: str, bias: Fraction | int) -> tuple[NDArray[np.int64], Reals]:
    """Return source positions as whole and fractional parts. Integers keep them exact."""
    intervals = max(axis.target - 1, 1) if align == "corners" else axis.target
    unit = 2 * intervals * math.lcm(axis.start.denominator, axis.span.denominator)
    start, span, offset = (
        n.numerator * unit // n.denominator for n in (axis.start, axis.span, bias)
    )
    step = (max(span - unit, 0) if align == "corners" else span) // intervals
    origin = start + offset
    if align == "center":
        origin += (step - unit) // 2
    # A fractional box can exceed a double's precision, and then needs Python's integers.
    fits = max(unit, abs(origin) + step * axis.target) < 1 << 53
    numerators = np.arange(axis.target, dtype=np.int64 if fits else object) * step + origin
    whole = numerators // unit
    fraction = (numerators - whole * unit) / unit
    return np.asarray(whole, np.int64), np.asarray(fraction, np.float64)
