"""Makes a layout as imgproxy does. Python's `round` goes half to even, as imgproxy's often does."""

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple

from app.imaging.layout import Extent, Layout, Rectangle, Stamp, round_half_up

Pair = tuple[int, int]

_ONE = Fraction(1)
_NEAR_SIDES, _FAR_SIDES = ("we", "no"), ("ea", "so")


class Gravity(NamedTuple):
    kind: str = "ce"
    x: Fraction = Fraction(0)
    y: Fraction = Fraction(0)

    def offset(self, axis: int, outer: int, dpr: Fraction) -> int:
        given = (self.x, self.y)[axis]
        return round(given * (dpr if abs(given) >= 1 else outer))

    def place(self, axis: int, outer: int, inner: int, dpr: Fraction = _ONE) -> int:
        """Return where the inner side starts within the outer. Axis 0 runs across."""
        gap, offset = outer - inner, self.offset(axis, outer, dpr)
        words = self.kind[:2], self.kind[2:]
        if self.kind == "fp":
            start = round(outer * (self.x, self.y)[axis]) - inner // 2
        elif _NEAR_SIDES[axis] in words:
            start = offset
        elif _FAR_SIDES[axis] in words:
            start = gap - offset
        else:
            start = round(Fraction(gap + 1, 2)) + offset
        return max(min(start, max(gap, 0)), min(gap, 0))


@dataclass(frozen=True)
class ImgproxyFraming:
    """In each pair the width comes first, and 0 means that a side is not given."""

    resizing_type: str
    size: Pair
    min_size: Pair
    zoom: tuple[Fraction, Fraction]
    dpr: Fraction
    enlarge: bool
    gravity: Gravity
    crop: tuple[Fraction, Fraction]
    crop_gravity: Gravity
    extend: Gravity | None
    extend_ratio: Gravity | None
    padding: tuple[Pair, Pair]
    """The left and the right, and then the top and the bottom."""
    watermark_gravity: Gravity
    watermark_scale: Fraction

    def frame(self, whole: Rectangle, format: str) -> tuple[Rectangle, tuple[Layout, ...]]:
        crop = self._cropped(whole)
        factors, dpr = self._factors(crop, may_grow=self.enlarge or format == "svg")
        scaled = [
            max(1, round_half_up(side * f * dpr)) for side, f in zip(crop[2:], factors, strict=True)
        ]
        target = [
            side and max(1, round_half_up(side * dpr * z))
            for side, z in zip(self.size, self.zoom, strict=True)
        ]
        cut = self._cut(scaled, target)
        extents = [self._extent(axis, crop, scaled[axis], cut[axis], dpr) for axis in (0, 1)]
        if self.extend:
            extents = _extended(extents, target, self.extend, dpr)
        if self.extend_ratio and all(target):
            width, height = (each.canvas for each in extents)
            ratio = Fraction(*target)
            size = [round_half_up(height * ratio), round_half_up(width / ratio)]
            extents = _extended(extents, size, self.extend_ratio, dpr)
        x, y = (
            each.padded(round(before * dpr), round(after * dpr))
            for each, (before, after) in zip(extents, self.padding, strict=True)
        )
        if self.crop_gravity.kind == "sm":  # The window may move anywhere, so nothing is cropped.
            x, y = replace(x, start=x.start + crop.left), replace(y, start=y.start + crop.top)
            crop = whole
        return crop, (Layout(x, y, dpr),)

    def stamp(self, layout: Layout, size: Pair, own_size: Pair) -> Stamp:
        gravity, dpr, scale = self.watermark_gravity, layout.pixel_ratio, _ONE
        if self.watermark_scale:
            scale = self.watermark_scale * min(map(Fraction, layout.size, own_size))
        width, height = (max(1, round_half_up(side * scale)) for side in own_size)
        if gravity.kind == "re":
            x_gap, y_gap = (max(gravity.offset(axis, layout.size[axis], dpr), 0) for axis in (0, 1))
            return Stamp(Rectangle(0, 0, width, height), (x_gap, y_gap))
        left, top = (gravity.place(a, layout.size[a], (width, height)[a], dpr) for a in (0, 1))
        return Stamp(Rectangle(left, top, width, height))

    def _cropped(self, whole: Rectangle) -> Rectangle:
        if not any(self.crop):
            return whole
        places = []
        for axis, wanted in enumerate(self.crop):
            side = max(1, round(whole[2 + axis]))
            length = round_half_up(wanted * side) if wanted < 1 else int(wanted)
            length = min(max(length, 1), side) if wanted else side
            places.append((self.crop_gravity.place(axis, side, length), length))
        (left, width), (top, height) = places
        return Rectangle(left, top, width, height)

    def _factors(self, crop: Rectangle, may_grow: bool) -> tuple[list[Fraction], Fraction]:
        """Return the scale of each axis, and `dpr`, which is lowered if enlarging is off."""
        (width, height), kind, dpr = self.size, self.resizing_type, self.dpr
        given = [Fraction(side, own) for side, own in zip(self.size, crop[2:], strict=True)]
        if kind == "auto":
            kind = "fill" if (crop.width < crop.height) == (width < height) else "fit"
        common = (min if kind == "fit" else max)(filter(None, given), default=_ONE)
        factors = [each or _ONE for each in given] if kind == "force" else [common, common]
        factors = [factor * zoom for factor, zoom in zip(factors, self.zoom, strict=True)]
        if not may_grow:
            excess = max(*factors, _ONE)
            factors = [factor / excess for factor in factors]
            dpr = min(dpr if self.extend else dpr * excess, 1 / max(factors))
        sides = zip(self.min_size, crop[2:], factors, strict=True)
        shortfall = max(_ONE, *(least / (side * factor) for least, side, factor in sides))
        return [factor * shortfall for factor in factors], dpr

    def _cut(self, scaled: list[int], target: list[int]) -> list[int]:
        if self.resizing_type == "fill-down" and not self.enlarge:
            excess = max(_ONE, *map(Fraction, target, scaled))
            target = [side and max(1, round_half_up(side / excess)) for side in target]
        return [min(own, side or own) for own, side in zip(scaled, target, strict=True)]

    def _extent(self, axis: int, crop: Rectangle, scaled: int, cut: int, dpr: Fraction) -> Extent:
        step = Fraction(crop[2 + axis], scaled)
        return Extent(self.gravity.place(axis, scaled, cut, dpr) * step, cut * step, cut, 0, cut)


def _extended(
    extents: list[Extent], size: list[int], gravity: Gravity, dpr: Fraction
) -> list[Extent]:
    """Pad each axis that is shorter than this size."""
    result = []
    for axis, extent in enumerate(extents):
        side = max(size[axis], extent.canvas)
        before = gravity.place(axis, side, extent.canvas, dpr)
        result.append(extent.padded(before, side - extent.canvas - before))
    return result
