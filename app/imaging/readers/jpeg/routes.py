"""Chooses the decoder of a JPEG, and how far it may shrink the picture. Nothing here decodes."""

from collections.abc import Callable
from typing import Literal, NamedTuple

from app.imaging.readers.base import DecodeHints
from app.imaging.readers.support import shrinking
from kernels.jpeg.native import Detail
from kernels.jpeg.scan import Window

# This is in levels. Photographs have under 3, and saturated text has over 9.
_MAX_COLOUR_DETAIL = 6
# A low-pass rings around black text on white, and the clipped ringing shifts its brightness.
MAX_LOW_PASS_DETAIL = 16


class Route(NamedTuple):
    decoder: Literal["sequential", "progressive", "library"]
    window: Window
    """For a crisp picture the window is averaged, which is the most careful way to shrink."""


def own_window(hints: DecodeHints, detail: Callable[[], Detail], is_crisp: bool) -> Window:
    """Return the window for our own decoders. `detail` is called only if it matters."""
    shrink = shrinking.factor(
        shrinking.LOW_PASS, hints, lambda: shrinking.sharpness_of(detail().brightness)
    )
    if shrink > 1 and (is_crisp or _shows_crispness(detail())):
        return _window(hints, shrinking.factor(shrinking.BOX, hints), True)
    return _window(hints, shrink, False)


def through_library(
    hints: DecodeHints, size: tuple[int, int], sharpness: Callable[[], float], is_crisp: bool
) -> Route:
    """A crop must not cut libjpeg's cells, or the outside would bleed in."""
    grid = shrinking.cuts(hints, *size)
    shrink = shrinking.factor(shrinking.BOX, hints, lambda: 1 if is_crisp else sharpness(), grid)
    return Route("library", _window(hints, shrink, is_crisp))


def _shows_crispness(detail: Detail) -> bool:
    """Crisp, saturated colour leaves the gamut, and must be clipped before it is averaged."""
    return detail.colour > _MAX_COLOUR_DETAIL or detail.brightness > MAX_LOW_PASS_DETAIL


def _window(hints: DecodeHints, shrink: int, is_averaged: bool) -> Window:
    left, top, width, height = hints.region
    return Window(shrink, left, top, left + width, top + height, is_averaged)
