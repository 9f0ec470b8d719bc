"""Splits a histogram of every pixel into boxes, and refines their means by k-means."""

from functools import cached_property

import numpy as np

from kernels.extensions import optional_extension
from kernels.palette import reference
from kernels.palette.reference import Numbers
from kernels.samples import Pixels

KERNELS = optional_extension("kernels.palette._palette") or reference

_MAX_COLOURS = 1 << 15
_OPAQUE = 0xFF000000
_MIN_FLAT_SHARE = 1 / 400
# Small palettes gain the most from more rounds, and their rounds are the quickest.
_MIN_ROUNDS, _MAX_ROUNDS, _ENTRIES_TRIED = 3, 12, 768


class Palette:
    def __init__(self, entries: Pixels, is_exact: bool = False) -> None:
        """The entries are straight RGBA. An exact palette has every colour that it was made for."""
        self.entries = _colours_of(np.unique(words_of(entries)))
        """The sorted entries. Those that are not opaque come first."""
        self.is_exact = is_exact

    @cached_property
    def _premultiplied(self) -> Pixels:
        return premultiplied(self.entries)

    def indexes(self, rgba: Pixels, dither: bool = False) -> Pixels:
        """Map colours to indexes.

        Dithering needs HxWx4. Fully transparent pixels must be all zeros.
        """
        indexes = np.empty(rgba.shape[:-1], np.uint8)
        if self.is_exact and self.entries[0, 3] < 255:  # Premultiplying would merge faint colours.
            known, words = words_of(self.entries), words_of(rgba)
            places = np.searchsorted(known, words).clip(0, len(known) - 1)
            if np.array_equal(known[places], words):
                return np.asarray(places, np.uint8)
        if dither:
            KERNELS.dither(premultiplied(rgba), self._premultiplied, indexes)
        else:
            colours = premultiplied(rgba).reshape(-1, 4)
            KERNELS.nearest(colours, self._premultiplied, indexes.reshape(-1))
        return indexes


def choose(rgba: Pixels, maximum: int) -> Palette:
    """Choose a palette for any array of colours. Fully transparent pixels must be all zeros."""
    words = words_of(rgba).ravel()
    distinct, counts = np.unique(words, return_counts=True)
    if len(distinct) <= maximum:
        return Palette(_colours_of(distinct), is_exact=True)
    fixed = _flat_colours(words, distinct, counts, maximum)
    is_free = ~np.isin(distinct, fixed)
    colours, weights = _histogram(distinct[is_free], counts[is_free])
    opaque_from = int(np.count_nonzero(colours[:, 3] < 255))
    sums = np.zeros((maximum - len(fixed), 5), np.int64)
    # The only entry must serve the opaque colours.
    if len(sums) == 1 and opaque_from < len(colours):
        colours, weights, opaque_from = colours[opaque_from:], weights[opaque_from:], 0
    KERNELS.split(colours, weights, opaque_from, sums)
    entries = _means(sums, sums[:, 3] == 255 * sums[:, 4])
    for _ in range(min(max(_ENTRIES_TRIED // maximum, _MIN_ROUNDS), _MAX_ROUNDS)):
        sums = np.zeros((len(entries) + len(fixed), 5), np.int64)
        KERNELS.gather(
            colours, weights, premultiplied(np.vstack([entries, _colours_of(fixed)])), sums
        )
        entries = _means(sums[: len(entries)], entries[:, 3] == 255)
        if not len(entries):
            break
    palette = Palette(np.vstack([entries, _colours_of(fixed)]))
    return _polished(palette, fixed, distinct, counts) if opaque_from else palette


def _polished(
    palette: Palette, fixed: np.ndarray, distinct: np.ndarray, counts: Numbers
) -> Palette:
    """Run one more round of k-means, without the rounding errors of premultiplying."""
    colours, entries = _colours_of(distinct), palette.entries
    indexes, alphas = palette.indexes(colours), counts * colours[:, 3]
    terms = (*(alphas * channel / 255 for channel in colours.T[:3]), alphas, counts)
    sums = np.column_stack([np.bincount(indexes, each, len(entries)) for each in terms])
    is_free = ~np.isin(words_of(entries), fixed) & (sums[:, 3] > 0)
    return Palette(
        np.vstack([_means(sums[is_free], entries[is_free, 3] == 255), _colours_of(fixed)])
    )


def words_of(rgba: Pixels) -> np.ndarray:
    """View each RGBA pixel as one word, in which alpha is the highest byte."""
    return np.ascontiguousarray(rgba).view("<u4")[..., 0]


def premultiplied(rgba: Pixels) -> Pixels:
    if words_of(rgba).min() >= _OPAQUE:
        return np.ascontiguousarray(rgba)
    result = ((rgba * rgba[..., 3:].astype(np.uint16) + 127) // 255).astype(np.uint8)
    result[..., 3] = rgba[..., 3]
    return result


def _colours_of(words: np.ndarray) -> Pixels:
    return words.astype("<u4").reshape(-1, 1).view(np.uint8)


def _flat_colours(
    words: np.ndarray, distinct: np.ndarray, counts: Numbers, maximum: int
) -> np.ndarray:
    """Return the colours that must stay exact: transparency, and those that fill large areas."""
    minimum = len(words) * max(_MIN_FLAT_SHARE, 1 / (2 * maximum))
    fixed: np.ndarray = distinct[:1][distinct[:1] == 0]
    if counts[len(fixed) :].max() < minimum:
        return fixed
    repeats = words[2:][(words[2:] == words[1:-1]) & (words[2:] == words[:-2]) & (words[2:] > 0)]
    flat, lengths = np.unique(repeats, return_counts=True)
    longest = np.argsort(-lengths, kind="stable")[: (maximum - len(fixed)) // 2]
    return np.asarray(np.append(fixed, flat[longest[lengths[longest] >= minimum]]))


def _histogram(distinct: np.ndarray, counts: Numbers) -> tuple[Pixels, Numbers]:
    """Return premultiplied colours and their counts, opaque last. Close colours may merge."""
    colours = premultiplied(_colours_of(distinct))
    if len(colours) <= _MAX_COLOURS:
        return colours, counts.astype(np.int64)
    red, green, blue, alpha = colours.T.astype(np.int32)
    cells = 1 << 18 | red >> 2 << 12 | green >> 2 << 6 | blue >> 2
    if alpha[0] < 255:
        faint = alpha >> 2 << 12 | red >> 4 << 8 | green >> 4 << 4 | blue >> 4
        cells = np.where(alpha < 255, faint, cells)
    is_used = np.zeros(1 << 19, bool)
    is_used[cells] = True
    numbers = (np.cumsum(is_used, dtype=np.int32) - 1)[cells]
    weights = np.bincount(numbers, counts)
    sums = [np.bincount(numbers, counts * channel) for channel in (red, green, blue, alpha)]
    means = np.rint(np.column_stack(sums) / weights[:, None])
    return means.astype(np.uint8), weights.astype(np.int64)


def _means(sums: Numbers, is_opaque: np.ndarray) -> Pixels:
    """Return each entry's mean colour with straight alpha.

    An entry that nothing chose is dropped.
    """
    sums, is_opaque = sums[sums[:, 4] > 0], is_opaque[sums[:, 4] > 0]
    means = np.column_stack([255 * sums[:, :3] / sums[:, 3:4], sums[:, 3] / sums[:, 4]])
    means[is_opaque, 3] = 255
    return np.asarray(np.rint(means).clip(0, 255), np.uint8)
