"""Draws SVG through resvg."""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from xml.etree.ElementTree import Element, tostring

import resvg
from PIL import PngImagePlugin
from resvg import usvg

from app.imaging.readers.base import DecodeHints, DrawingReader, scale_and_shift
from app.imaging.readers.support import fonts
from app.imaging.readers.support.pillow import copy_bands
from app.imaging.readers.svg.markup import Markup
from app.imaging.readers.svg.parsing import SVG
from app.imaging.readers.svg.transforms import Box
from app.imaging.readers.svg.values import FONT_SIZE
from kernels.samples import Pixels

_MAX_DISTORTION = 0.02
_MEASURING_SCALE, _MEASURING_SHIFT = 32, 30_000

_OPTIONS = usvg.Options.default()
_OPTIONS.font_family, _OPTIONS.font_size = fonts.BUILT_IN_FAMILY, FONT_SIZE
_OPTIONS.resources_dir = os.devnull  # resvg looks here for a fragment that names nothing.
# resvg takes a missing glyph from the first of these that has it.
for _font in (*fonts.built_in(), *fonts.installed):
    _OPTIONS.load_font_data(_font.data)


class SvgReader(DrawingReader):
    format = "svg"
    has_alpha = True

    def __init__(self, data: bytes) -> None:
        super().__init__(data)
        self._markup = markup = Markup(data, _bounds)
        self.held_bytes, self.pixel_bytes = markup.held_bytes, markup.pixel_bytes
        # With no stated size, a drawing ends where its shapes do.
        self._size = markup.size or _parsed(markup.text(with_pictures=False)).int_size()
        self.stored_width, self.stored_height = _in_whole_pixels(*self._size)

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

    The binding tells only where a drawing without a size ends, so it is measured again mirrored.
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


def _in_whole_pixels(width: float, height: float) -> tuple[int, int]:
    """Round a size, and scale it up first if rounding would change its shape."""
    for factor in (1, 10, 100, 1000):
        across, down = max(1, round(width * factor)), max(1, round(height * factor))
        if abs(across / down * height / width - 1) <= _MAX_DISTORTION:
            break
    return across, down


@contextmanager
def _without_panics() -> Iterator[None]:
    """Turn Rust panics into ValueError. The binding reports every fault as a BaseException."""
    try:
        yield
    except BaseException as error:
        if type(error).__name__ != "PanicException":
            raise
        raise ValueError(f"it cannot be drawn ({str(error).rpartition('value: ')[2]})") from None
