"""Where each destination pixel falls in the source, and its real-number weights."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from kernels.resample.filters import METHODS, Pick, Reals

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

    @classmethod
    def whole(cls, source: int, target: int) -> "Axis":
        return cls(source, target, 0, source)

    @property
    def only_moves_pixels(self) -> bool:
        return self.span == self.target and self.start.denominator == 1


def real_weights(axis: Axis, method: str, align: str) -> tuple[NDArray[np.int64], Reals]:
    """Each destination pixel's first source index, and a row of weights that sums to one."""
    rule = METHODS[method]
    if isinstance(rule, Pick):
        whole, _ = _positions(axis, align, rule.bias)
        return np.clip(whole, 0, axis.source - 1), np.ones((axis.target, 1))

    whole, fraction = _positions(axis, align, Fraction(0))
    ratio = float(axis.span / axis.target)
    reach = math.ceil(rule.reach(ratio))
    taps = min(2 * reach, axis.source)
    first = np.clip(whole - reach + 1, 0, axis.source - taps)
    distance = np.abs((first - whole)[:, None] + np.arange(taps) - fraction[:, None])
    weights = rule.weigh(distance, ratio)

    # A narrow footprint can miss the image altogether; it then takes the edge pixel.
    missed = np.flatnonzero(~weights.any(axis=1))
    weights[missed, distance[missed].argmin(axis=1)] = 1.0
    return first, weights / weights.sum(axis=1, keepdims=True)


def _positions(axis: Axis, align: str, bias: Fraction) -> tuple[NDArray[np.int64], Reals]:
    """Source positions as whole and fractional parts, in integers so that nothing drifts."""
    step, origin = Fraction(axis.span, axis.target), axis.start + bias
    if align == "center":
        origin += (step - 1) / 2
    elif align == "corners":
        step = Fraction(max(axis.span - 1, 0), axis.target - 1) if axis.target > 1 else Fraction(0)

    # Python integers: a fractional box can push the numerators past 64 bits.
    denominator = math.lcm(step.denominator, origin.denominator)
    numerators = np.arange(axis.target, dtype=object) * int(step * denominator)
    numerators += int(origin * denominator)
    whole, fraction = numerators // denominator, numerators % denominator / denominator
    return whole.astype(np.int64), fraction.astype(np.float64)
