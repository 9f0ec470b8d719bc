"""Computes an output's size and its part of the source, in upright pixels."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache

from app.errors import ParameterError
from app.imaging.options import CENTRE, Focus, Options, Rectangle, Size


@dataclass(frozen=True)
class Extent:
    """One axis of an output.

    `span` pixels of the cropped source, from `start`, become `length` pixels,
    which lie `offset` pixels into a canvas of `canvas`.
    """

    start: Fraction
    span: Fraction
    length: int
    offset: int
    canvas: int


@dataclass(frozen=True)
class Layout:
    x: Extent
    y: Extent

    @property
    def size(self) -> tuple[int, int]:
        return self.x.canvas, self.y.canvas

    @property
    def is_padded(self) -> bool:
        return self.size != (self.x.length, self.y.length)

    @property
    def pixels(self) -> int:
        return self.x.canvas * self.y.canvas


def round_half_up(number: Fraction) -> int:
    return math.floor(number + Fraction(1, 2))


def source_region(width: int, height: int, crop: Rectangle | None) -> Rectangle:
    if crop is None:
        return Rectangle(0, 0, width, height)
    if crop.left + crop.width > width or crop.top + crop.height > height:
        raise ParameterError(
            f"crop {','.join(map(str, crop))} reaches outside the image, which is "
            f"{width}x{height} when upright. Give left,top,width,height within it."
        )
    return crop


@lru_cache(256)
def lay_out_all(region: Rectangle, options: Options) -> tuple[Layout, ...]:
    return tuple(lay_out(region, size, options) for size in options.sizes)


def lay_out(region: Rectangle, size: Size, options: Options) -> Layout:
    x_scale, y_scale = _scales(region, size, options.fit)
    if not options.enlarge:
        x_scale, y_scale = min(x_scale, Fraction(1)), min(y_scale, Fraction(1))
    fit = options.fit if size.width and size.height else "fill"
    x_focus, y_focus = CENTRE if options.gravity == "smart" else options.gravity
    return Layout(
        _extent(region.width, x_scale, size.width or 0, fit, x_focus),
        _extent(region.height, y_scale, size.height or 0, fit, y_focus),
    )


def refocused(layout: Layout, region: Rectangle, focus: Focus) -> Layout:
    """Move a `cover` layout so that it is centred on the focus, as far as the edges allow."""
    return Layout(*map(_around, (layout.x, layout.y), (region.width, region.height), focus))


def _around(extent: Extent, source: int, focus: Fraction) -> Extent:
    start = max(Fraction(0), min(focus * source - extent.span / 2, source - extent.span))
    if extent.span == extent.length:
        start = Fraction(math.floor(start))  # Half a pixel's shift would blur a plain crop.
    return replace(extent, start=start)


def _scales(region: Rectangle, size: Size, fit: str) -> tuple[Fraction, Fraction]:
    if size.scale:
        return size.scale, size.scale
    sides = (size.width, region.width), (size.height, region.height)
    scales = [Fraction(wanted, source) for wanted, source in sides if wanted]
    if fit == "fill":
        return scales[0], scales[-1]
    scale = min(scales) if fit in ("inside", "contain") else max(scales)
    return scale, scale


def _extent(source: int, scale: Fraction, wanted: int, fit: str, focus: Fraction) -> Extent:
    length = max(1, round_half_up(source * scale))
    if fit == "cover":
        length = min(length, wanted)
        return _around(Extent(Fraction(0), length / scale, length, 0, length), source, focus)
    canvas = wanted if fit == "contain" else length
    offset = math.floor((canvas - length) * focus)
    return Extent(Fraction(0), Fraction(source), length, offset, canvas)
