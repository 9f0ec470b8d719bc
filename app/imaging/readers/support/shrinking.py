"""Decides how far a reader may shrink on load, and still leave the filter enough to hide that."""

import math
from collections.abc import Callable
from functools import cache

from app.imaging.colour import icc, signals
from app.imaging.readers.base import DecodeHints, Header

# Each factor has the least overall ratio that keeps 45 dB, for a soft photograph and for the
# sharpest. A box filter aliases more than a low-pass one, and `area` hides the least.
Ratios = dict[str, dict[int, tuple[float, float]]]
LOW_PASS: Ratios = {
    "triangle": {8: (21, 30), 4: (7.5, 13), 2: (2.8, 6.6)},
    "area": {8: (44, 60), 4: (15, 24), 2: (6, 12)},
}
BOX: Ratios = {
    "triangle": {8: (30, 44), 4: (13, 20), 2: (4, 9)},
    "lanczos": {8: (36, 52), 4: (15, 24), 2: (4.5, 10)},
    "area": {8: (60, 76), 4: (24, 32), 2: (9, 15)},
}
LOW_PASS["bicubic"] = LOW_PASS["lanczos"] = LOW_PASS["triangle"]
BOX["bicubic"] = BOX["lanczos"]
METHODS = frozenset(BOX)

# These are in levels; see `native.fine_detail`.
_SOFT_DETAIL, SHARPEST_DETAIL = 4, 30
# A partial cell at the edge shows in an output of few pixels.
_MIN_SIDE = 16


def factor(
    ratios: Ratios, hints: DecodeHints, sharpness: Callable[[], float] = lambda: 1, grid: int = 0
) -> int:
    """Return the largest safe factor that divides `grid`.

    `sharpness` returns 0 to 1, and is called only if it matters.
    """
    sharpness = cache(sharpness)
    for shrink, (soft, sharpest) in ratios.get(hints.method, {}).items():
        if (
            hints.ratio >= soft
            and shrink <= hints.max_shrink
            and min(hints.region.width, hints.region.height) >= shrink * _MIN_SIDE
            and grid % shrink == 0
            and (hints.ratio >= sharpest or hints.ratio >= soft + (sharpest - soft) * sharpness())
        ):
            return shrink
    return 1


def sharpness_of(fine_detail: float) -> float:
    soft, sharpest = math.sqrt(_SOFT_DETAIL), math.sqrt(SHARPEST_DETAIL)
    return min(max((math.sqrt(fine_detail) - soft) / (sharpest - soft), 0), 1)


def cuts(hints: DecodeHints, width: int, height: int) -> int:
    """Return the coarsest grid that the region's edges lie on, apart from the picture's own."""
    left, top, across, down = hints.region
    return math.gcd(left, top, (left + across) % width, (top + down) % height)


def box_factor(_header: Header, hints: DecodeHints) -> int:
    """Return the guaranteed factor of a reader that averages cells of pixels as it reads."""
    return factor(BOX, hints)


def may_blend_in(profile: bytes | None, channels: int = 3) -> bool:
    """Return whether shrinking in that space, and converting afterwards, gives the same picture."""
    if not profile:
        return True
    traits = icc.traits_of(profile, channels)
    is_hdr = signals.from_profile(profile).is_hdr
    return (traits.may_follow_resize or not traits.converts) and not is_hdr
