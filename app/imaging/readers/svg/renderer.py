"""Draws SVG through resvg."""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager

import fontpkg_arimo
import resvg
from PIL import PngImagePlugin
from resvg import usvg

from app.imaging.readers.base import DecodeHints, DrawingReader, scale_and_shift
from app.imaging.readers.support.pillow import copy_bands
from app.imaging.readers.svg.markup import FONT_SIZE, Markup
from kernels.samples import Pixels

_BYTES_PER_ELEMENT, _BYTES_PER_CHARACTER = 2 << 10, 16
_MAX_DISTORTION = 0.02

_OPTIONS = usvg.Options.default()
_OPTIONS.font_family, _OPTIONS.font_size = fontpkg_arimo.FAMILY, FONT_SIZE
_OPTIONS.resources_dir = os.devnull  # resvg looks here for a fragment that names nothing.
# The fonts are loaded as bytes, since a confined helper opens no file.
for _font in sorted(fontpkg_arimo.ROOT.glob("files/*.ttf")):
    _OPTIONS.load_font_data(_font.read_bytes())


class SvgReader(DrawingReader):
    format = "svg"
    has_alpha = True

    def __init__(self, data: bytes) -> None:
        super().__init__(data)
        markup = Markup(data, fontpkg_arimo.FAMILY)
        self._text = markup.text
        self.held_bytes = _BYTES_PER_ELEMENT * markup.elements + 8 * markup.embedded_pixels
        self.held_bytes += _BYTES_PER_CHARACTER * len(markup.text)
        with _without_panics():  # With no stated size, a drawing ends where its shapes do.
            self._size = markup.size or usvg.Tree.from_str(self._text, _OPTIONS).int_size()
        self.stored_width, self.stored_height = _in_whole_pixels(*self._size)

    def draw(self, hints: DecodeHints) -> Pixels:
        x_scale, y_scale, x, y = scale_and_shift(hints, *self._size)
        with _without_panics():
            tree = usvg.Tree.from_str(self._text, _OPTIONS)
            file = resvg.render(tree, (x_scale, 0, x, 0, y_scale, y), bg_size=hints.region[2:])
        return copy_bands(PngImagePlugin.PngImageFile(io.BytesIO(file)), 4, lambda band: band)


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
