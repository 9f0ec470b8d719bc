"""Finds the content of a picture within a border of one colour.

A pixel is content if the median of the nine around it is not the border's colour, so noise and
stray pixels do not count. A median would also remove a thin line, so those are sought as well.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.imaging.layout import Rectangle
from app.imaging.operations import canvas
from app.imaging.options import Trim
from kernels.bands import bands
from kernels.samples import Pixels

Mask = NDArray[np.bool_]

_LINES_AT_ONCE = 16
# A thin line is 16 pixels long or more, and this much stronger than the threshold, unlike ringing.
_LINE_STEPS, _LINE_CONTRAST = (1, 2, 4, 8), 48


class _Border(NamedTuple):
    """The lowest and the highest level of each channel."""

    low: NDArray[np.int16]
    high: NDArray[np.int16]


def content_of(
    frames: Iterable[Pixels], trim: Trim, corner: tuple[int, int] = (0, 0)
) -> Rectangle | None:
    """Return what any frame needs, or None for a blank picture.

    The first frame's pixel at `corner`, as a row and a column, has the border's colour.
    """
    border, cuts = None, list[tuple[int, ...]]()
    for frame in frames:
        pixels = canvas.in_colour(frame) if trim.colour or trim.matte else frame
        pixels = canvas.flatten(pixels, trim.matte) if trim.matte else pixels
        border = border or _border_of(np.array(trim.colour or pixels[corner], np.int16), trim)
        cuts += filter(None, [_cuts(pixels, border, trim.keeps_lines)])
    if not cuts:
        return None
    left, right, top, bottom = map(min, zip(*cuts, strict=True))
    if trim.is_equal_across:
        left = right = min(left, right)
    if trim.is_equal_down:
        top = bottom = min(top, bottom)
    return Rectangle(left, top, pixels.shape[1] - left - right, len(pixels) - top - bottom)


def _border_of(colour: NDArray[np.int16], trim: Trim) -> _Border:
    border = _Border(colour - trim.threshold, colour + trim.threshold)
    if len(colour) % 2 == 0 and colour[-1] == 0:  # The colour under no alpha is invisible.
        border.low[:-1], border.high[:-1] = 0, 255
    return border


def _cuts(pixels: Pixels, border: _Border, keeps_lines: bool) -> tuple[int, ...] | None:
    """Return how much border lies at the left, the right, the top and the bottom."""
    height, width, channels = pixels.shape
    # One quick pass rules out the rows and the columns that are border throughout.
    low, high = (np.tile(each.clip(0, 255), width).astype(np.uint8) for each in border)
    in_rows, in_samples = np.zeros(height, bool), np.zeros(width * channels, bool)
    for rows in bands(width, height):
        differs = pixels[rows].reshape(-1, width * channels) - low > high - low
        in_rows[rows] = differs.any(axis=1)
        in_samples |= differs.any(axis=0)
    in_columns, cuts = np.asarray(in_samples.reshape(width, channels).any(axis=1)), []
    for lines, may_count in ((pixels.swapaxes(0, 1), in_columns), (pixels, in_rows)):
        for step in (1, -1):
            cut = _first_content(lines[::step], may_count[::step], border, keeps_lines)
            if cut is None:
                return None
            cuts.append(cut)
    return tuple(cuts)


def _first_content(
    lines: Pixels, may_count: Mask, border: _Border, keeps_lines: bool
) -> int | None:
    start, reach = 0, 1 + sum(_LINE_STEPS)
    while may_count[start:].any():
        start += max(int(may_count[start:].argmax()) - 1, 0)
        rows = np.arange(start - 1, start + _LINES_AT_ONCE + reach)
        planes = np.moveaxis(lines[rows.clip(0, len(lines) - 1)], 2, 0).copy()
        low, high = (each[:, None, None] for each in border)
        near = np.pad(planes[:, : _LINES_AT_ONCE + 2], ((0, 0), (0, 0), (1, 1)), "edge")
        found = np.asarray((_is_majority(near < low) | _is_majority(near > high)).any((0, 2)))
        if keeps_lines:
            is_strong = (planes < low - _LINE_CONTRAST) | (planes > high + _LINE_CONTRAST)
            found |= _starts_a_line(is_strong.any(axis=0)[1:] & (rows[1:, None] < len(lines)))
        if found[: len(lines) - start].any():
            return start + int(found.argmax())
        start += _LINES_AT_ONCE
    return None


def _is_majority(mask: Mask) -> Mask:
    """A median lies beyond a bound exactly if five of its nine samples do."""
    counts = mask.view(np.uint8)
    counts = counts[:, :-2] + counts[:, 1:-1] + counts[:, 2:]
    return counts[:, :, :-2] + counts[:, :, 1:-1] + counts[:, :, 2:] >= 5


def _starts_a_line(is_strong: Mask) -> Mask:
    """Return, for each of the first rows, whether a thin line runs along it or down from it."""
    along = down = is_strong
    for step in _LINE_STEPS:
        along, down = along[:, step:] & along[:, :-step], down[step:] & down[:-step]
    return np.asarray(along[:_LINES_AT_ONCE].any(axis=1) | down[:_LINES_AT_ONCE].any(axis=1))
