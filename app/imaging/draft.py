"""Chooses how far a JPEG may shrink while it is decoded."""

from collections.abc import Sequence

from app.imaging.geometry import Layout
from app.imaging.options import Options, Rectangle
from app.imaging.readers.source import Source

# For each factor, the shrinking that must be left to our filter for photographs to stay above
# 45 dB. The decoder's box filter aliases, and the more so the larger its factor.
_SMOOTH = {8: 3.0, 4: 2.5, 2: 2.0}
_SHARP = {8: 3.5, 4: 3.25, 2: 2.5}
_HARD_EDGED = {8: 6.0, 4: 5.0, 2: 4.0}
_LEAST_RATIO = {"triangle": _SMOOTH, "bicubic": _SHARP, "lanczos": _SHARP, "area": _HARD_EDGED}

# The decoder pads a partial block at the edge, which shows in an output of few pixels.
_LEAST_SIDE = 16
# Smaller images decode in a millisecond or two, and being sharper, lose the most.
_LEAST_PIXELS = 500_000


def shrink_factor(
    source: Source, region: Rectangle, layouts: Sequence[Layout], options: Options
) -> int:
    if (
        not (getattr(source, "can_shrink", False) and options.draft)
        or options.linear
        or options.align != "center"
    ):
        return 1
    if source.stored_width * source.stored_height < _LEAST_PIXELS:
        return 1
    extents = [extent for layout in layouts for extent in (layout.x, layout.y)]
    ratio = min(extent.span / extent.length for extent in extents)
    for factor, least_ratio in _LEAST_RATIO.get(options.method, {}).items():
        if (
            ratio >= factor * least_ratio
            and min(region.width, region.height) >= factor * _LEAST_SIDE
            and all(edge % factor == 0 for edge in _cut_edges(source, region))
        ):
            return factor
    return 1


def _cut_edges(source: Source, region: Rectangle) -> list[int]:
    """Where the crop cuts the stored image. Inside a block, what was cut away would bleed in."""
    stored = source.orientation.to_stored(region, source.size)
    right, bottom = stored.left + stored.width, stored.top + stored.height
    return [stored.left, stored.top, right % source.stored_width, bottom % source.stored_height]
