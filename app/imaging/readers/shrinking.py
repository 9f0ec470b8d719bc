"""How far each reader may shrink, and leave the filter enough to hide that."""

import math
from collections.abc import Callable
from functools import cache

from app.imaging.colour import icc, signals
from app.imaging.readers.source import Header, Need

# For each factor, the least overall ratio that keeps 45 dB: for a soft photograph, and for the
# sharpest. A box filter aliases more than a low-pass one, and `area` hides the least.
Ratios = dict[str, dict[int, tuple[float, float]]]
LOW_PASS: Ratios = {
    "triangle": {8: (21, 30), 4: (7.5, 13), 2: (2.8, 6.6)},
    "area": {8: (44, 60), 4: (15, 24), 2: (6, 12)},
}
BOX: Ratios = {
    "triangle": {8: (30, 44), 4: (13, 19), 2: (4, 9)},
    "lanczos": {8: (36, 52), 4: (15, 22), 2: (4.5, 10)},
    "area": {8: (60, 76), 4: (24, 32), 2: (9, 15)},
}
LOW_PASS["bicubic"] = LOW_PASS["lanczos"] = LOW_PASS["triangle"]
BOX["bicubic"] = BOX["lanczos"]
METHODS = frozenset(BOX)

_REDUCED_AS_READ = frozenset({"webp planes", "heic tiles", "tiff strips"})
# In levels; see `native.fine_detail`.
_SOFT_DETAIL, SHARPEST_DETAIL = 4, 30
# A partial cell at the edge shows in an output of few pixels.
_LEAST_SIDE = 16


def factor(
    ratios: Ratios, need: Need, sharpness: Callable[[], float] = lambda: 1, grid: int = 0
) -> int:
    """`sharpness` runs from 0 to 1, and is asked only if it matters. A factor divides `grid`."""
    sharpness = cache(sharpness)
    for shrink, (soft, sharpest) in ratios.get(need.method, {}).items():
        if (
            need.ratio >= soft
            and min(need.region.width, need.region.height) >= shrink * _LEAST_SIDE
            and grid % shrink == 0
            and (need.ratio >= sharpest or need.ratio >= soft + (sharpest - soft) * sharpness())
        ):
            return shrink
    return 1


def sharpness_of(fine_detail: float) -> float:
    soft, sharpest = math.sqrt(_SOFT_DETAIL), math.sqrt(SHARPEST_DETAIL)
    return min(max((math.sqrt(fine_detail) - soft) / (sharpest - soft), 0), 1)


def cuts(need: Need, width: int, height: int) -> int:
    """The coarsest grid that the region's edges lie on, apart from the picture's own."""
    left, top, across, down = need.region
    return math.gcd(left, top, (left + across) % width, (top + down) % height)


def surely(header: Header, need: Need) -> int:
    """The factor that a reader reaches whatever the picture holds."""
    if header.coding == "jpeg":
        return factor(BOX, need, grid=cuts(need, header.stored_width, header.stored_height))
    return factor(BOX, need) if header.coding in _REDUCED_AS_READ else 1


def may_blend_in(profile: bytes | None, channels: int = 3) -> bool:
    """Whether shrinking in that space, and converting after, gives the same picture."""
    if not profile:
        return True
    verdict = icc.judged(profile, channels)
    is_hdr = signals.from_profile(profile).is_hdr
    return (verdict.may_follow_resize or not verdict.converts) and not is_hdr
