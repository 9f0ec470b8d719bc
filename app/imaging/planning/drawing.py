"""Decides which part of a PDF or an SVG to draw, and at what size, so that no resize follows."""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

from app.imaging.layout import Extent, Rectangle
from app.imaging.orientation import UPRIGHT, Orientation
from app.imaging.planning.spec import JobSpec
from app.imaging.readers.base import DecodeHints, Header

_TRIMMING_SIDE = 1600


def exact_region(header: Header, orientation: Orientation) -> Rectangle:
    """Return a whole drawing at its true size, whose sides need not be whole numbers."""
    stored = header.stored_width, header.stored_height
    sides = (
        Fraction(a + b).limit_denominator(1000)
        for a, b in zip(stored, header.rounding, strict=True)
    )
    return Rectangle(0, 0, *orientation.turned_size(*sides))  # type: ignore[arg-type]


def as_drawn(spec: JobSpec) -> JobSpec:
    """Return the same spec for a source that consists of just the pixels to be drawn."""
    region, options, orientation = spec.region, spec.options, spec.orientation
    is_searched = options.seeks_focus
    left, across, width, xs = _axis([e.x for e in spec.layouts], region.width, is_searched)
    top, down, height, ys = _axis([e.y for e in spec.layouts], region.height, is_searched)

    whole = exact_region(spec.header, orientation)[2:]
    x = _shares(region.left + left, across, whole[0], orientation.mirror_x)
    y = _shares(region.top + top, down, whole[1], orientation.mirror_y)
    x, y = (y, x) if orientation.transposed else (x, y)
    stored = Rectangle(0, 0, *orientation.turned_size(width, height))
    header = spec.header._replace(stored_width=stored.width, stored_height=stored.height)
    return replace(
        spec,
        input=replace(spec.input, header=header),
        region=Rectangle(0, 0, width, height),
        layouts=tuple(
            replace(old, x=x, y=y) for old, x, y in zip(spec.layouts, xs, ys, strict=True)
        ),
        hints=DecodeHints(stored, page=options.page, view=(x[0], y[0], x[1], y[1])),
    )


def as_drawn_whole(spec: JobSpec) -> JobSpec:
    """Return a spec that draws everything, at a size that shows where the content ends."""
    _, _, width, height = exact_region(spec.header, UPRIGHT)
    scale = _TRIMMING_SIDE / Fraction(max(width, height))
    scale = Fraction(math.floor(scale)) or scale  # A whole factor keeps edges on whole pixels.
    stored = Rectangle(0, 0, *(max(1, round(side * scale)) for side in (width, height)))
    header = spec.header._replace(stored_width=stored.width, stored_height=stored.height)
    hints = DecodeHints(stored, page=spec.options.page)
    return replace(spec, input=replace(spec.input, header=header), layouts=(), hints=hints)


def in_own_units(drawn: Rectangle, spec: JobSpec) -> Rectangle:
    """Convert a part of what `as_drawn_whole` drew to the drawing's own units."""
    _, _, width, height = exact_region(spec.request.image.header, UPRIGHT)
    scales = Fraction(width, spec.hints.region.width), Fraction(height, spec.hints.region.height)
    return Rectangle(*(n * scale for n, scale in zip(drawn, scales * 2, strict=True)))  # type: ignore[arg-type]


def _axis(
    extents: Sequence[Extent], length: int, needs_all: bool
) -> tuple[Fraction, Fraction, int, list[Extent]]:
    """Return the start and span to draw, the span in pixels, and the extents in pixels too."""
    start = Fraction(0) if needs_all else min(each.start for each in extents)
    end = max([Fraction(length * needs_all), *(each.start + each.span for each in extents)])
    scale = max(each.length / each.span for each in extents)
    pixels = math.floor((end - start) * scale)
    moved = [
        replace(each, start=(each.start - start) * scale, span=each.span * scale)
        for each in extents
    ]
    return start, pixels / scale, pixels, moved


def _shares(start: Fraction, span: Fraction, whole: int, mirrored: bool) -> tuple[float, float]:
    return float((whole - start - span if mirrored else start) / whole), float(span / whole)
