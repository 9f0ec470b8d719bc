"""Works out the least that each frame of a GIF must draw, and in which colours."""

from collections.abc import Iterator, Sequence
from itertools import accumulate, chain, pairwise
from typing import NamedTuple

import numpy as np

from app.imaging.layout import Rectangle
from app.imaging.writers.frames import as_rgba, bounds
from kernels.palette.quantise import Palette, choose, words_of
from kernels.samples import Pixels

_TICK_MS, _MIN_TICKS, _MAX_TICKS = 10, 2, 0xFFFF
_BROWSERS_DEFAULT_DELAY_MS = 100
_WORSE_AT_MOST = 1.25
_SAMPLE_PIXELS = 1 << 13
# Where more has changed, specks of transparency would only break LZW's phrases up.
_MAX_CHANGED_SHARE = 0.9


class Patch(NamedTuple):
    area: Rectangle
    indexes: Pixels
    palette: Pixels
    """The RGB entries. The index after the last one is transparent."""
    has_transparency: bool
    is_cleared: bool
    """Whether the frame's area is cleared once the frame has been shown."""


def timed(delays: Sequence[float]) -> dict[int, int]:
    """Return the frames to keep, with their delays in ticks. Browsers play a single tick as ten."""
    ends = accumulate(delay or _BROWSERS_DEFAULT_DELAY_MS for delay in delays)
    kept, now, end = dict[int, int](), 0, 0
    for number, moment in enumerate(ends):
        if (end := int(moment / _TICK_MS + 0.5)) - now >= _MIN_TICKS:
            kept[number], now = min(end - now, _MAX_TICKS), end
    last, ticks = kept.popitem() if kept else (len(delays) - 1, _MIN_TICKS - end)
    return kept | {last: min(ticks + end - now, _MAX_TICKS)}


def patches(frames: Sequence[Pixels], colours: int, dither: bool) -> Iterator[Patch]:
    height, width, channels = frames[0].shape
    has_holes = channels % 2 == 0 and any(frame[:, :, -1].min() < 128 for frame in frames)
    palettes = _Palettes(min(colours - has_holes, 256 - (has_holes or len(frames) > 1)))
    # These are the true colours that the canvas stands for.
    drawn = np.zeros((height, width), "<u4")
    pairs = pairwise(chain(map(_with_binary_alpha, frames), [None]))
    for number, (rgba, following) in enumerate(pairs):
        assert rgba is not None
        wanted = words_of(rgba)
        changed = wanted != drawn
        # A frame cannot make a pixel transparent, so the previous frame must be cleared there.
        fading = has_holes and following is not None and (wanted > 0) & (words_of(following) == 0)
        area = bounds(changed | fading) if number else Rectangle(0, 0, width, height)
        part, is_new = area.of(rgba), changed[area.rows_and_columns]
        if not has_holes and (not number or is_new.mean() > _MAX_CHANGED_SHARE):
            is_new = np.ones_like(is_new)
        indexes, palette = palettes.map(part, is_new, dither)
        # Pillow and libvips clear a frame to transparency only if it has a transparent index.
        has_transparency = has_holes or not is_new.all()
        is_cleared = bool(np.any(fading)) or (has_holes and following is None and number > 0)
        yield Patch(area, indexes, palette, has_transparency, is_cleared)
        drawn = wanted.copy()
        if is_cleared:
            drawn[area.rows_and_columns] = 0


class _Palettes:
    """Reuses the first and the latest palette while they fit, to save bytes and stop flicker."""

    def __init__(self, colours: int) -> None:
        self._colours = colours
        self._kept: list[tuple[Palette, float]] = []

    def map(self, rgba: Pixels, is_new: np.ndarray, dither: bool) -> tuple[Pixels, Pixels]:
        new = words_of(rgba)[is_new][:, None].view(np.uint8)
        new = new if len(new) else np.array([[0, 0, 0, 255]], np.uint8)
        palette, chosen = self._fitting(new)
        indexes = np.full(is_new.shape, len(palette.entries) % 256, np.uint8)
        if dither:
            np.copyto(indexes, palette.indexes(rgba * is_new[:, :, None], dither), where=is_new)
        elif is_new.any():
            indexes[is_new] = chosen
        return indexes, palette.entries[:, :3]

    def _fitting(self, colours: Pixels) -> tuple[Palette, Pixels]:
        sample = colours[:: len(colours) // _SAMPLE_PIXELS | 1]
        for palette, usual in self._kept:
            # A sample rules a palette out quickly, but could miss a small, new colour.
            if _error(palette, sample, palette.indexes(sample)) <= _WORSE_AT_MOST * usual:
                indexes = palette.indexes(colours)
                if _error(palette, colours, indexes) <= _WORSE_AT_MOST * usual:
                    return palette, indexes
        palette = choose(colours, self._colours)
        indexes = palette.indexes(colours)
        self._kept[1:] = [(palette, _error(palette, colours, indexes))]
        return palette, indexes


def _error(palette: Palette, colours: Pixels, indexes: Pixels) -> float:
    """Return the fourth-power mean error, in which a few pixels that are far off count heavily."""
    shown = words_of(palette.entries)[indexes].view(np.uint8)
    differences = np.subtract(shown, colours.ravel(), dtype=np.int16)
    squares = np.square(differences, dtype=np.float32)
    return float(np.square(squares).mean(dtype=np.float64) ** 0.25)


def _with_binary_alpha(pixels: Pixels) -> Pixels:
    rgba = as_rgba(pixels)
    if pixels.shape[2] % 2 == 0:
        words = words_of(rgba)
        words[...] = np.where(words >> 31, words | 0xFF000000, 0)
    return rgba
