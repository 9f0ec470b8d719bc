"""Finds the part of a picture that `gravity=smart` keeps, from its detail, saturation and skin.

All in integers, so that every backend and machine chooses alike.
"""

from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from app.imaging.geometry import Layout
from app.imaging.options import CENTRE, Focus, Rectangle
from kernels.samples import Pixels

COPY_SIDE = 96
"""The longer side of the small copy."""

Scores = NDArray[np.int64]

_LEAST_MEAN_SCORE = Fraction(1, 16)
_LEAST_GAIN = Fraction(21, 20)
"""Over the centre, for a choice to be worth making."""
_LEAST_DEVIATIONS = 4


def salience(copy: Pixels) -> Scores:
    """For each pixel, by how much it stands out from the picture's usual."""
    planes = np.moveaxis(copy, 2, 0).astype(np.int32, order="C")
    is_colour, has_alpha = len(planes) > 2, len(planes) % 2 == 0
    if has_alpha:  # as seen over mid grey
        planes = 128 + (planes[:-1] - 128) * planes[-1] // 255
    red, green, blue = planes if is_colour else (planes[0],) * 3
    luma = (77 * red + 150 * green + 29 * blue) >> 8
    detail = np.zeros_like(luma)
    for steps, lines in ((np.diff(luma, axis=0), detail), (np.diff(luma, axis=1).T, detail.T)):
        edges = np.minimum(np.abs(steps), 48)
        lines[1:] += edges
        lines[:-1] += edges
    saturation = planes.max(axis=0) - planes.min(axis=0)
    # Skin of any shade has much the same chroma.
    to_red, to_blue = red - luma, luma - blue
    is_skin = (to_red > 12) & (to_red < 70) & (to_blue > 6) & (to_blue < 62) & (green > blue)
    is_skin &= (luma > 48) & (luma < 236) & (5 * (red - green) > 2 * (green - blue))
    scores = _above_usual(detail - 6) // 2 + _above_usual(saturation) // 2
    return np.asarray(scores + _above_usual(is_skin * 48), np.int64)


def focus_of(scores: Scores, layout: Layout, region: Rectangle) -> Focus:
    if scores.sum() < _LEAST_MEAN_SCORE * scores.size:
        return CENTRE
    x = _best_place(scores, layout.x.span / region.width)
    kept = scores[:, _window(x, layout.x.span / region.width, scores.shape[1])]
    return x, _best_place(kept.T, layout.y.span / region.height)


def _above_usual(values: NDArray[np.int32]) -> NDArray[np.int32]:
    """So that a blue sky or a lawn counts for nothing."""
    sample = np.sort(values.ravel()[::7])
    return np.asarray(np.maximum(values - max(sample[len(sample) // 2], 0), 0))


def _best_place(scores: Scores, share: Fraction) -> Fraction:
    """The centre of the columns that hold the most, counting the middle for more than the ends."""
    profile = scores.sum(axis=0)
    count, reach = len(profile), int(share * len(profile) / 2)
    if share >= 1:
        return CENTRE[0]
    weights = (reach + 1) ** 2 - np.arange(-reach, reach + 1) ** 2
    totals = np.convolve(profile, weights)[reach : reach + count]
    best = np.flatnonzero(totals == totals.max())
    most, central = int(totals.max()), int(totals[count // 2])
    # Of the difference between two windows, were the scores dealt out at random.
    variance = 2 * int(np.square(weights).sum()) * int(np.square(scores).sum()) // count
    if most <= _LEAST_GAIN * central or (most - central) ** 2 <= _LEAST_DEVIATIONS**2 * variance:
        return CENTRE[0]
    return Fraction(2 * int(best[len(best) // 2]) + 1, 2 * count)


def _window(centre: Fraction, share: Fraction, count: int) -> slice:
    start = min(max(centre - share / 2, Fraction(0)), 1 - share)
    return slice(int(start * count), int((start + share) * count) + 1)
