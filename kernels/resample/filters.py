"""The resampling methods. A filter is a function and a radius."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

Reals = NDArray[np.float64]


@dataclass(frozen=True)
class Filter:
    """Weighs source pixels by distance. `ratio` is source pixels per destination pixel."""

    function: Callable[[Reals], Reals]
    radius: float
    widens: bool = True

    def reach(self, ratio: float) -> float:
        return self.radius * self._stretch(ratio)

    def weigh(self, distance: Reals, ratio: float) -> Reals:
        scaled = distance / self._stretch(ratio)
        weights = self.function(scaled)
        weights *= scaled < self.radius
        return weights

    def _stretch(self, ratio: float) -> float:
        return max(ratio, 1.0) if self.widens else 1.0


class Coverage:
    """Weighs each source pixel by how much of it the destination pixel covers."""

    def reach(self, ratio: float) -> float:
        return (ratio + 1) / 2

    def weigh(self, distance: Reals, ratio: float) -> Reals:
        return np.clip(self.reach(ratio) - distance, 0.0, min(ratio, 1.0))


@dataclass(frozen=True)
class Pick:
    """Copies the pixel at floor(position + bias)."""

    bias: Fraction


@dataclass(frozen=True)
class Gaussian:
    sigma: float

    @property
    def radius(self) -> int:
        return math.ceil(4 * self.sigma)

    def reach(self, _ratio: float) -> float:
        return self.radius + 1

    def weigh(self, distance: Reals, _ratio: float) -> Reals:
        """Return the weights. The distances must be whole numbers, as nothing is scaled."""
        curve = np.exp(-0.5 * (np.arange(self.radius + 2) / self.sigma) ** 2)
        curve[-1] = 0
        weights: Reals = curve.take(distance.astype(np.intp), mode="clip")
        return weights


def tent(x: Reals) -> Reals:
    return 1.0 - x


def keys_cubic(x: Reals) -> Reals:
    """Evaluate Keys' cubic with a = -1/2."""
    inner = (1.5 * x - 2.5) * x * x + 1.0
    outer = ((2.5 - 0.5 * x) * x - 4.0) * x + 2.0
    return np.where(x < 1.0, inner, outer)


def lanczos3(x: Reals) -> Reals:
    return np.sinc(x) * np.sinc(x / 3.0)


METHODS: dict[str, Filter | Coverage | Pick] = {
    "triangle": Filter(tent, radius=1),
    "bilinear": Filter(tent, radius=1, widens=False),
    "nearest": Pick(bias=Fraction(1, 2)),
    "nearest-floor": Pick(bias=Fraction(0)),
    "area": Coverage(),
    "bicubic": Filter(keys_cubic, radius=2),
    "lanczos": Filter(lanczos3, radius=3),
}
