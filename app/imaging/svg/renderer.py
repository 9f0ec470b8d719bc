"""Draws SVG through resvg."""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from xml.etree.ElementTree import Element, tostring

import resvg
from PIL import PngImagePlugin
from resvg import usvg

from app.helpers import shared
from app.imaging.readers.base import DecodeHints, DrawingReader, Header, scale_and_shift
from app.imaging.readers.support import fonts
from app.imaging.readers.support.pillow import copy_bands
from app.imaging.svg.markup import Markup
from app.imaging.svg.parsing import SVG
from app.imaging.svg.transforms import Box
from app.imaging.svg.values import FONT_SIZE
from kernels.samples import Pixels

_MAX_DISTORTION = 0.02
_MEASURING_SCALE, _MEASURING_SHIFT = 32, 30_000

_OPTIONS = usvg.Options.default()
_OPTIONS.font_family, _OPTIONS.font_size = fonts.BUILT_IN_FAMILY, FONT_SIZE
_OPTIONS.resources_dir = os.devnull  # resvg looks here for a fragment that names nothing.
# resvg takes a missing glyph from the first font that has it. A browser tries a plain sans first.
_SANS = [font for font in fonts.installed if font.family.endswith(" Sans") and not font.oddness]
for _font in (*_SANS, *fonts.built_in(), *(font for font in fonts.installed if font not in _SANS)):
    _OPTIONS.load_font_data(_font.data)


class SvgReader(DrawingReader):
    format = "svg"
    has_alpha = True

    def __init__(self, data: bytes) -> None:
        super().__init__(data)
        self._markup = markup = shared.scratch.pop(data, None) or Markup(data, _bounds)
        self.held_bytes, self.pixel_bytes = markup.held_bytes, markup.pixel_bytes
        # With no stated size, a drawing ends where its shapes do.
        self._size = markup.size or _parsed(markup.text(with_pictures=False)).int_size()
        self.suggest_size(*_large_enough_to_round(*self._size))

    def header(self) -> Header:
        if shared.own_arena:  # Applying the CSS takes longer than drawing, so it is done once.
            shared.scratch[self.data] = self._markup
        return super().header()

    def draw(self, hints: DecodeHints) -> Pixels:
        x_scale, y_scale, x, y = scale_and_shift(hints, *self._size)
        tree = _parsed(self._markup.text((x_scale, 0, 0, y_scale)))
        with _without_panics():
            file = resvg.render(
                tree,
                (x_scale, 0, x, 0, y_scale, y),
                bg_size=hints.region[2:],
                bg_color=self._markup.background,
            )
        return copy_bands(PngImagePlugin.PngImageFile(io.BytesIO(file)), 4, lambda band: band)


def _parsed(text: str) -> usvg.Tree:
    with _without_panics():
        return usvg.Tree.from_str(text, _OPTIONS)


def _bounds(element: Element) -> Box | None:
    """Measure an element's shapes, without its own transform.

    The binding reports only the right and bottom edges of a drawing that has no size. Measuring a
    mirrored copy gives the left and top edges.
    """
    shape = Element(element.tag, {k: v for k, v in element.items() if k != "transform"})
    shape.text, shape[:], ends = element.text, element, []
    for sign in (1, -1):
        moved = f"scale({_MEASURING_SCALE}) translate({_MEASURING_SHIFT} {_MEASURING_SHIFT})"
        group = f'<g transform="{moved} scale({sign})">{tostring(shape, "unicode")}</g>'
        size = _parsed(f'<svg xmlns="{SVG}">{group}</svg>').int_size()
        if min(size) < _MEASURING_SHIFT:  # This is the size of an empty drawing.
            return None
        ends.append([sign * (side / _MEASURING_SCALE - _MEASURING_SHIFT) for side in size])
    (right, bottom), (left, top) = ends
    return left, top, right - left, bottom - top


def _large_enough_to_round(width: float, height: float) -> tuple[float, float]:
    """Scale a size up if rounding it to whole pixels would change its shape."""
    for factor in (1, 10, 100, 1000):
        across, down = max(1, round(width * factor)), max(1, round(height * factor))
        if abs(across / down * height / width - 1) <= _MAX_DISTORTION:
            break
    return width * factor, height * factor


@contextmanager
def _without_panics() -> Iterator[None]:
    """Turn Rust panics into ValueError. The binding reports every fault as a BaseException."""
    try:
        yield
    except BaseException as error:
        if type(error).__name__ != "PanicException":
            raise
        raise ValueError(f"it cannot be drawn ({str(error).rpartition('value: ')[2]})") from None
