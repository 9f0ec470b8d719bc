"""Where an output's pixels come from, and where they lie. All of this is in upright pixels."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple, Protocol

from kernels.samples import Pixels

Focus = tuple[Fraction, Fraction]

CENTRE: Focus = Fraction(1, 2), Fraction(1, 2)


class Rectangle(NamedTuple):
    left: int
    top: int
    width: int
    height: int

    @property
    def rows_and_columns(self) -> tuple[slice, slice]:
        return slice(self.top, self.top + self.height), slice(self.left, self.left + self.width)

    def of(self, pixels: Pixels) -> Pixels:
        return pixels[self.rows_and_columns]


@dataclass(frozen=True)
class Extent:
    """One axis of a layout."""

    start: Fraction
    span: Fraction
    """With `start`, this is the window of the cropped source."""
    length: int
    """The size to which the window is scaled."""
    offset: int
    canvas: int
    """With `offset`, this places the scaled window on the output."""

    def around(self, focus: Fraction, source: int) -> "Extent":
        """Centre the window on this share of the source, as far as the edges allow."""
        start = max(Fraction(0), min(focus * source - self.span / 2, source - self.span))
        if self.span == self.length:
            start = Fraction(math.floor(start))  # Half a pixel's shift would blur a plain crop.
        return replace(self, start=start)

    def padded(self, before: int, after: int) -> "Extent":
        return replace(self, offset=self.offset + before, canvas=before + self.canvas + after)


@dataclass(frozen=True)
class Layout:
    """A window of the source, the size that it is scaled to, and its place on a canvas."""

    x: Extent
    y: Extent
    pixel_ratio: Fraction = Fraction(1)
    """The output pixels for each pixel of the request, if a framing needs to remember that."""

    @property
    def size(self) -> tuple[int, int]:
        return self.x.canvas, self.y.canvas

    @property
    def is_padded(self) -> bool:
        return self.size != (self.x.length, self.y.length)

    @property
    def pixels(self) -> int:
        return self.x.canvas * self.y.canvas


class Stamp(NamedTuple):
    """The place of a watermark, which may reach beyond the output."""

    area: Rectangle
    gaps: tuple[int, int] | None = None
    """If these are given, the watermark repeats at these distances."""


class Framing(Protocol):
    """Turns a request's geometry into layouts. Each dialect of URLs has one."""

    def frame(self, whole: Rectangle, format: str) -> tuple[Rectangle, tuple[Layout, ...]]:
        """Return the crop of a source of this format, and a layout of that crop for each output."""

    def stamp(self, layout: Layout, size: tuple[int, int], own_size: tuple[int, int]) -> Stamp:
        """Place a watermark of `size` pixels. `own_size` is the size that its file states."""


def round_half_up(number: Fraction) -> int:
    return math.floor(number + Fraction(1, 2))
