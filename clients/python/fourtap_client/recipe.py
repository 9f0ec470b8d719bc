"""Folds any run of crops, resizes, turns and mirrors into the parameters of one request."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple

from fourtap_client.messages import Parameters


class _Axis(NamedTuple):
    """One axis: pixels `start` to `end`, of the turned source's `whole`, become `length`."""

    whole: int
    start: Fraction
    end: Fraction
    length: int
    is_mirrored: bool = False

    @property
    def scale(self) -> Fraction:
        return self.length / (self.end - self.start)

    @property
    def is_in_whole_pixels(self) -> bool:
        return self.start.denominator == self.end.denominator == 1

    def cropped(self, first: int, last: int) -> "_Axis":
        start, end = (self.start + edge / self.scale for edge in (first, last))
        return self._replace(start=start, end=end, length=last - first)

    def mirrored(self) -> "_Axis":
        start, end = self.whole - self.end, self.whole - self.start
        return self._replace(start=start, end=end, is_mirrored=not self.is_mirrored)


@dataclass(frozen=True)
class Recipe:
    x: _Axis
    y: _Axis
    is_transposed: bool = False

    @classmethod
    def of_source(cls, width: int, height: int) -> "Recipe":
        x, y = (_Axis(side, Fraction(0), Fraction(side), side) for side in (width, height))
        return cls(x, y)

    @property
    def size(self) -> tuple[int, int]:
        return self.x.length, self.y.length

    @property
    def resamples(self) -> bool:
        return self.x.scale != 1 or self.y.scale != 1

    def holds(self, left: int, top: int, right: int, bottom: int) -> bool:
        return 0 <= left < right <= self.x.length and 0 <= top < bottom <= self.y.length

    def cropped(self, left: int, top: int, right: int, bottom: int) -> "Recipe":
        return replace(self, x=self.x.cropped(left, right), y=self.y.cropped(top, bottom))

    def resized(self, width: int, height: int) -> "Recipe":
        return replace(self, x=self.x._replace(length=width), y=self.y._replace(length=height))

    def flipped(self, horizontally: bool) -> "Recipe":
        if horizontally:
            return replace(self, x=self.x.mirrored())
        return replace(self, y=self.y.mirrored())

    def turned(self, clockwise: int) -> "Recipe":
        recipe = self
        for _ in range(clockwise // 90 % 4):
            recipe = Recipe(recipe.y.mirrored(), recipe.x, not recipe.is_transposed)
        return recipe

    def parameters(self) -> Parameters:
        x, y = self.x, self.y
        # A quarter turn is a transposition and a horizontal flip.
        flips = (x.is_mirrored != self.is_transposed) + 2 * y.is_mirrored
        parameters: Parameters = {
            "orient": False,
            "rotate": 90 * self.is_transposed,
            "flip": ("none", "horizontal", "vertical", "both")[flips],
            "width": x.length,
            "height": y.length,
        }
        # A crop after a resize falls between source pixels, which only `cover` can follow.
        keeps_shape = abs(x.scale / y.scale - 1) * min(self.size) <= 1
        covers = x.is_in_whole_pixels != y.is_in_whole_pixels and keeps_shape
        (left, width, across), (top, height, down) = _pixels(x, covers), _pixels(y, covers)
        parameters["crop"] = left, top, width, height
        if covers:
            parameters["fit"], parameters["gravity"] = "cover", (across, down)
        return parameters


def _pixels(axis: _Axis, outwards: bool) -> tuple[int, int, float]:
    """Return the first pixel, the count, and where the true span's middle lies among them."""
    first = min(math.floor(axis.start) if outwards else round(axis.start), axis.whole - 1)
    count = max(1, (math.ceil(axis.end) if outwards else round(axis.end)) - first)
    return first, count, float(((axis.start + axis.end) / 2 - first) / count)
