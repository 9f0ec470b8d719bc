"""Chooses how far a JPEG may shrink while it is decoded."""

import math
from collections.abc import Sequence
from functools import cache, partial
from typing import NamedTuple

from app.imaging.geometry import Layout
from app.imaging.options import Options, Rectangle
from app.imaging.readers.jpeg import Jpeg
from app.imaging.readers.source import Source
from kernels.jpeg import native

# For each factor, the least overall ratio that keeps 45 dB: for a soft photograph, and for the
# sharpest. libjpeg's box filter aliases more than our low-pass one, and `area` hides the least.
_Ratios = dict[int, tuple[float, float]]
_OURS: dict[str, _Ratios] = {
    "triangle": {8: (21, 30), 4: (7.5, 13), 2: (2.8, 6.6)},
    "area": {8: (44, 60), 4: (15, 24), 2: (6, 12)},
}
_LIBRARY: dict[str, _Ratios] = {
    "triangle": {8: (30, 44), 4: (13, 19), 2: (4, 9)},
    "lanczos": {8: (36, 52), 4: (15, 22), 2: (4.5, 10)},
    "area": {8: (60, 76), 4: (24, 32), 2: (9, 15)},
}
_OURS["bicubic"] = _OURS["lanczos"] = _OURS["triangle"]
_LIBRARY["bicubic"] = _LIBRARY["lanczos"]
# In levels; see `native.fine_detail`.
_SOFT_DETAIL, _SHARPEST_DETAIL = 4, 30
# Where detail cannot be sampled, a file that spends this much is taken for the sharpest.
_DENSE_BITS_PER_PIXEL = 3
# A partial block at the edge shows in an output of few pixels.
_LEAST_SIDE = 16
# Smaller images decode in a millisecond or two, and being sharper, lose the most.
_LEAST_PIXELS = 500_000


class Draft(NamedTuple):
    """The factor for each decoder. Ours is 0 if it cannot serve, and otherwise the larger."""

    ours: int = 0
    library: int = 1


def choose_draft(
    source: Source, stored: Rectangle, layouts: Sequence[Layout], options: Options, ours: bool
) -> Draft:
    """`stored` is the crop, in stored pixels."""
    pixels = source.stored_width * source.stored_height
    if not (isinstance(source, Jpeg) and source.can_shrink):
        return Draft()
    can_serve = ours and native.can_decode(source.scan)
    if pixels < _LEAST_PIXELS or not options.draft or options.linear or options.align != "center":
        return Draft(ours=int(can_serve))
    ratio = float(min(e.span / e.length for layout in layouts for e in (layout.x, layout.y)))
    sharpness = cache(partial(_sharpness, source))  # which most ratios do not need
    # Where the crop cuts inside a block, what was cut away would bleed in.
    right, bottom = stored.left + stored.width, stored.top + stored.height
    cuts = stored.left, stored.top, right % source.stored_width, bottom % source.stored_height

    def largest(ratios: _Ratios) -> int:
        for factor, (soft, sharpest) in ratios.items():
            if (
                ratio >= soft
                and min(stored.width, stored.height) >= factor * _LEAST_SIDE
                and not any(cut % factor for cut in cuts)
                and (ratio >= sharpest or ratio >= soft + (sharpest - soft) * sharpness())
            ):
                return factor
        return 1

    own = largest(_OURS.get(options.method, {})) if can_serve else 0
    return Draft(own, largest(_LIBRARY.get(options.method, {})))


def _sharpness(source: Jpeg) -> float:
    """From 0 for soft to 1 for the sharpest."""
    if source.scan is None or not native.can_decode(source.scan):
        dense = _DENSE_BITS_PER_PIXEL * source.stored_width * source.stored_height / 8
        return 1 if len(source.data) > dense else 0.5
    soft, sharpest = math.sqrt(_SOFT_DETAIL), math.sqrt(_SHARPEST_DETAIL)
    return min(max((math.sqrt(native.fine_detail(source.scan)) - soft) / (sharpest - soft), 0), 1)
