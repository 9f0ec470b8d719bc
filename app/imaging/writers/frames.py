"""What the writers of animations share."""

from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise

import numpy as np

from app.imaging.options import Rectangle
from kernels.samples import Pixels


def changed_areas(frames: Sequence[Pixels], step: int = 1) -> Iterator[Rectangle]:
    """The first frame's whole, then what each changes, from a multiple of `step`. None is empty."""
    height, width, channels = frames[0].shape
    yield Rectangle(0, 0, width, height)
    for before, frame in pairwise(frames):
        differs = (before != frame).reshape(height, -1)
        rows = np.flatnonzero(differs.any(axis=1)).tolist() or [0]
        columns = (np.flatnonzero(differs.any(axis=0)) // channels).tolist() or [0]
        left, top = columns[0] // step * step, rows[0] // step * step
        yield Rectangle(left, top, columns[-1] + 1 - left, rows[-1] + 1 - top)


def ticks(delays: Sequence[float], milliseconds: int, most: int) -> list[int]:
    """Rounds the running time, not each delay, so that a long animation keeps its length."""
    moments = (int(moment / milliseconds + 0.5) for moment in accumulate(delays, initial=0))
    return [min(end - start, most) for start, end in pairwise(moments)]


def without_unused_alpha(frames: list[Pixels]) -> list[Pixels]:
    if frames[0].shape[2] % 2 or any(frame[:, :, -1].min() < 255 for frame in frames):
        return frames
    return [frame[:, :, :-1] for frame in frames]
