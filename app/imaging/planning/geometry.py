"""Makes layouts from our own parameters."""

import math
from dataclasses import dataclass
from fractions import Fraction

from app.errors import ParameterError
from app.imaging.formats import INPUT_FORMATS
from app.imaging.layout import CENTRE, Extent, Framing, Layout, Rectangle, Stamp, round_half_up
from app.imaging.options import Options, Size

_WATERMARK_MARGIN = Fraction(2, 100)


def framing_of(options: Options) -> Framing:
    return options.framing or _OwnFraming(options)


@dataclass(frozen=True)
class _OwnFraming:
    options: Options

    def frame(self, whole: Rectangle, format: str) -> tuple[Rectangle, tuple[Layout, ...]]:
        options, region = self.options, _cropped(whole, self.options.crop)
        is_drawing = INPUT_FORMATS[format].is_drawing
        may_grow = is_drawing if options.enlarge == "drawings" else bool(options.enlarge)
        return region, tuple(lay_out(region, size, options, may_grow) for size in options.sizes)

    def stamp(self, layout: Layout, size: tuple[int, int], own_size: tuple[int, int]) -> Stamp:
        (width, height), (across, down) = layout.size, size
        gravity = self.options.watermark_gravity
        margin = 0 if gravity == "tile" else round_half_up(_WATERMARK_MARGIN * min(width, height))
        room_x, room_y = width - 2 * margin, height - 2 * margin
        widest = min(self.options.watermark_scale * width, Fraction(room_x))
        scale = min(widest / across, Fraction(room_y, down))
        own_x, own_y = (max(1, round_half_up(scale * side)) for side in (across, down))
        if gravity == "tile":
            return Stamp(Rectangle(0, 0, own_x, own_y), gaps=(0, 0))
        left, top = (
            round_half_up(a * b)
            for a, b in zip(gravity, (room_x - own_x, room_y - own_y), strict=True)
        )
        return Stamp(Rectangle(margin + left, margin + top, own_x, own_y))


def _cropped(whole: Rectangle, crop: Rectangle | None) -> Rectangle:
    width, height = round(whole.width), round(whole.height)  # A drawing's may have fractions.
    if crop and (crop.left + crop.width > max(width, 1) or crop.top + crop.height > max(height, 1)):
        raise ParameterError(
            f"crop {','.join(map(str, crop))} reaches outside the image, which is {width}x{height} "
            "when it is upright and trimmed. Give left,top,width,height within it."
        )
    return crop or whole


def lay_out(region: Rectangle, size: Size, options: Options, may_grow: bool) -> Layout:
    x_scale, y_scale = _scales(region, size, options.fit)
    width, height = size.width or 0, size.height or 0
    if options.fit == "cover-down" and x_scale > 1:
        width, height = (side and max(1, round_half_up(side / x_scale)) for side in (width, height))
    if options.fit == "cover-down" or not may_grow:
        x_scale, y_scale = min(x_scale, Fraction(1)), min(y_scale, Fraction(1))
    fit = options.fit if width and height else "fill"
    x_focus, y_focus = CENTRE if options.gravity == "smart" else options.gravity
    top, right, bottom, left = options.padding
    return Layout(
        _extent(region.width, x_scale, width, fit, x_focus).padded(left, right),
        _extent(region.height, y_scale, height, fit, y_focus).padded(top, bottom),
    )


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
    if fit in ("cover", "cover-down"):
        length = min(length, wanted)
        return Extent(Fraction(0), length / scale, length, 0, length).around(focus, source)
    canvas = wanted if fit == "contain" else length
    offset = math.floor((canvas - length) * focus)
    return Extent(Fraction(0), Fraction(source), length, offset, canvas)
