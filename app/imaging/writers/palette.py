"""Reduces pixels to a palette, with Pillow's quantisers and no dithering."""

from typing import NamedTuple

import numpy as np
from PIL import Image

from app.imaging.bands import as_image
from kernels.samples import Pixels

_SAMPLE_PIXELS = 6000
_PICKS = 1 << 15
_WORSE_AT_MOST = 1.25


class Indexed(NamedTuple):
    indexes: Pixels
    """HxW."""
    palette: Pixels
    """RGBA, with those that are not opaque first."""


class Quantiser:
    """Keeps its palette from frame to frame while that still fits, which also stops flicker."""

    def __init__(self, colours: int) -> None:
        self._colours = colours
        self._kept: tuple[Image.Image, int, float] | None = None

    def __call__(self, pixels: Pixels) -> Indexed:
        image = as_image(pixels).convert("RGBA")
        rgba = np.array(image)
        words, alpha = rgba.view("<u4")[:, :, 0], rgba[:, :, 3]
        words[alpha == 0] = 0  # what is hidden needs no colours
        if found := Image.fromarray(rgba).getcolors(self._colours):
            palette = np.sort(np.array([colour for _, colour in found], np.uint8).view("<u4")[:, 0])
            return Indexed(
                np.searchsorted(palette, words).astype(np.uint8), palette[:, None].view(np.uint8)
            )
        indexes = np.zeros(words.shape, np.uint8)
        parts = [np.zeros((int(alpha.min() == 0), 4), np.uint8)]
        opaque = alpha == 255
        faint = ~opaque & (alpha > 0)
        room = self._colours - len(parts[0])
        faint_count, opaque_count = int(faint.sum()), int(opaque.sum())
        if faint_count and (room > 1 or not opaque_count):
            # Edges are few, but they show.
            share = (faint_count / (faint_count + opaque_count)) ** 0.5
            count = min(max(1, round(room * share * 0.75)), room - 1) if opaque_count else room
            chosen, palette = _by_octree(rgba[faint], count)
            indexes[faint] = chosen + len(parts[0])
            parts.append(palette)
        elif faint_count:
            opaque = alpha >= 128
        if opaque_count:
            taken = sum(map(len, parts))
            chosen, palette = self._by_median_cut(
                image.convert("RGB"), opaque, self._colours - taken
            )
            np.copyto(indexes, chosen + taken, where=opaque)
            parts.append(palette)
        return Indexed(indexes, np.concatenate(parts))

    def _by_median_cut(self, image: Image.Image, opaque: np.ndarray, count: int) -> Indexed:
        colours = np.asarray(image).reshape(-1, 3)
        places = np.flatnonzero(opaque)
        places = places[:: len(places) // _PICKS | 1]
        picks = colours[places]

        def mapped(chosen: Image.Image) -> tuple[Indexed, float]:
            indexes = np.asarray(image.quantize(palette=chosen, dither=Image.Dither.NONE))
            palette = np.array(chosen.getpalette("RGBA"), np.uint8).reshape(-1, 4)
            errors = palette[indexes.ravel()[places], :3].astype(np.float32) - picks
            return Indexed(indexes, palette), float(np.square(np.square(errors)).mean()) ** 0.25

        if self._kept and self._kept[1] == count:
            indexed, error = mapped(self._kept[0])
            if error <= _WORSE_AT_MOST * self._kept[2]:
                return indexed
        sample = Image.fromarray(picks[None, :: len(picks) // _SAMPLE_PIXELS | 1].copy())
        cut = sample.quantize(count, Image.Quantize.MEDIANCUT, kmeans=2)
        chosen = Image.new("P", (1, 1))
        chosen.putpalette((cut.getpalette() or [])[: 3 * count])
        indexed, error = mapped(chosen)
        self._kept = chosen, count, error
        return indexed


def _by_octree(colours: Pixels, count: int) -> Indexed:
    """The only one of them that takes alpha."""
    image = Image.fromarray(colours[None]).quantize(count, Image.Quantize.FASTOCTREE)
    indexes = np.asarray(image)[0]
    # Its own palette averages only the fullest cells, which is far off where there are few.
    sums = np.stack([np.bincount(indexes, channel, count) for channel in colours.T], axis=1)
    members = np.maximum(np.bincount(indexes, minlength=count), 1)
    return Indexed(indexes, np.rint(sums / members[:, None]).astype(np.uint8))
