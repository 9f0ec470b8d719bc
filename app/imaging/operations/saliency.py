"""Finds the part of a picture that `gravity=smart` keeps: a face, or else what stands out.

It uses only integers, so that every backend and machine makes the same choice.
"""

from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.imaging.layout import CENTRE, Focus, Layout, Rectangle
from app.imaging.operations import faces
from kernels.samples import Pixels

COPY_SIDE = 192
"""The longer side of the small copy.

The copy is point-sampled, so `study` halves it against noise.
"""

Scores = NDArray[np.int64]

_MIN_MEAN_SCORE = Fraction(1, 16)
_MIN_GAIN = Fraction(21, 20)
"""A window is chosen only if it scores this many times as much as the central window."""
_MIN_DEVIATIONS = 4


class Findings(NamedTuple):
    scores: Scores
    """How much each pixel stands out from what is usual in the picture."""
    face: Focus | None


def study(copy: Pixels) -> Findings:
    planes = np.moveaxis(copy, 2, 0).astype(np.int16, order="C")
    if max(copy.shape[:2]) > COPY_SIDE // 2 and min(copy.shape[:2]) > 1:
        pairs = planes[:, :-1:2] + planes[:, 1::2]
        planes = pairs[:, :, :-1:2] + pairs[:, :, 1::2] + 2 >> 2
    planes = planes.astype(np.int32)
    is_colour, has_alpha = len(planes) > 2, len(planes) % 2 == 0
    if has_alpha:  # Composite over mid grey.
        planes = 128 + (planes[:-1] - 128) * planes[-1] // 255
    red, green, blue = planes if is_colour else (planes[0],) * 3
    luma = (77 * red + 150 * green + 29 * blue) >> 8
    detail = np.zeros_like(luma)
    for steps, lines in ((np.diff(luma, axis=0), detail), (np.diff(luma, axis=1).T, detail.T)):
        edges = np.minimum(np.abs(steps), 48)
        lines[1:] += edges
        lines[:-1] += edges
    saturation = planes.max(axis=0) - planes.min(axis=0)
    is_skin = faces.skin_in(red, green, blue)
    scores = _above_usual(detail - 6) // 2 + _above_usual(saturation) // 2
    scores += _above_usual(is_skin * np.int32(48))
    return Findings(scores.astype(np.int64), faces.face_in(luma, is_skin, scores))


def focus_of(findings: Findings, layout: Layout, region: Rectangle) -> Focus:
    scores, face = findings
    if face:
        return face
    if scores.sum() < _MIN_MEAN_SCORE * scores.size:
        return CENTRE
    x = _best_place(scores, layout.x.span / region.width)
    kept = scores[:, _window(x, layout.x.span / region.width, scores.shape[1])]
    return x, _best_place(kept.T, layout.y.span / region.height)


def _above_usual(values: NDArray[np.int32]) -> NDArray[np.int32]:
    """Subtract the median, so that a blue sky or a lawn counts for nothing."""
    sample = np.sort(values.ravel()[::7])
    return np.asarray(np.maximum(values - max(sample[len(sample) // 2], 0), 0))


def _best_place(scores: Scores, share: Fraction) -> Fraction:
    """Return the centre of the best window of columns. Its middle counts for more than its ends."""
    profile = scores.sum(axis=0)
    count, reach = len(profile), int(share * len(profile) / 2)
    if share >= 1:
        return CENTRE[0]
    weights = (reach + 1) ** 2 - np.arange(-reach, reach + 1) ** 2
    totals = np.convolve(profile, weights)[reach : reach + count]
    best = np.flatnonzero(totals == totals.max())
    maximum, central = int(totals.max()), int(totals[count // 2])
    # This is the variance of the difference between two windows if the scores were random.
    variance = 2 * int(np.square(weights).sum()) * int(np.square(scores).sum()) // count
    if maximum <= _MIN_GAIN * central or (maximum - central) ** 2 <= _MIN_DEVIATIONS**2 * variance:
        return CENTRE[0]
    return Fraction(2 * int(best[len(best) // 2]) + 1, 2 * count)


def _window(centre: Fraction, share: Fraction, count: int) -> slice:
    start = min(max(centre - share / 2, Fraction(0)), 1 - share)
    return slice(int(start * count), int((start + share) * count) + 1)
