"""Code that the writers of animations share."""

from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise

import numpy as np
from numpy.typing import NDArray

from app.imaging.images import as_image
from app.imaging.layout import Rectangle
from kernels.palette.quantise import words_of
from kernels.samples import Pixels


def changed_areas(frames: Sequence[Pixels]) -> Iterator[Rectangle]:
    """Yield the whole area for the first frame, and then the area that each one changes."""
    height, width, channels = frames[0].shape
    yield Rectangle(0, 0, width, height)
    for before, frame in pairwise(frames):
        left, top, across, down = bounds((before != frame).reshape(height, -1))
        first, last = left // channels, (left + across - 1) // channels
        yield Rectangle(first, top, last + 1 - first, down)


def bounds(mask: NDArray[np.bool_]) -> Rectangle:
    """Return the smallest rectangle around the mask. It is never empty."""
    rows, columns = (np.flatnonzero(mask.any(axis)).tolist() or [0] for axis in (1, 0))
    return Rectangle(columns[0], rows[0], columns[-1] + 1 - columns[0], rows[-1] + 1 - rows[0])


def as_rgba(pixels: Pixels) -> Pixels:
    """Convert to RGBA in which all fully transparent pixels are equal, as a palette needs."""
    rgba = np.array(as_image(pixels).convert("RGBA"))
    if pixels.shape[2] % 2 == 0:
        words_of(rgba)[rgba[:, :, 3] == 0] = 0
    return rgba


def ticks(delays: Sequence[float], milliseconds: int, maximum: int) -> list[int]:
    """Round the running time, not each delay, so that a long animation keeps its length."""
    moments = (int(moment / milliseconds + 0.5) for moment in accumulate(delays, initial=0))
    return [min(end - start, maximum) for start, end in pairwise(moments)]


def without_unused_alpha(frames: list[Pixels]) -> list[Pixels]:
    if frames[0].shape[2] % 2 or any(frame[:, :, -1].min() < 255 for frame in frames):
        return frames
    return [frame[:, :, :-1] for frame in frames]
