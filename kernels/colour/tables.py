"""A colour conversion as integer tables, and the NumPy reference that executes them.

Light has 14 fraction bits, as in LittleCMS's path for 8-bit pixels, so the two round alike.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from kernels.bands import bands
from kernels.samples import Pixels, decode_srgb

LIGHT_BITS = 14
FULL_LIGHT = 1 << LIGHT_BITS

_LEVEL_BOUNDARIES = decode_srgb((np.arange(255) + 0.5) / 255) * FULL_LIGHT
SRGB_LEVELS = np.searchsorted(_LEVEL_BOUNDARIES, np.arange(FULL_LIGHT + 1)).astype(np.uint8)

_MAX_GAIN = 7.9  # Beyond this, a sum would not fit 32 bits.


@dataclass(frozen=True, eq=False)
class ColourTables:
    terms: NDArray[np.int32]
    """For each input channel and level, what that adds to red, green and blue. A fourth is 0."""

    @classmethod
    def of(cls, curves: NDArray[np.float64], matrix: NDArray[np.float64]) -> "ColourTables":
        """`curves` has the light of each channel's 256 levels. `matrix` maps that to sRGB's."""
        if not (np.isfinite(curves).all() and (np.abs(matrix).sum(axis=1) < _MAX_GAIN).all()):
            raise ValueError("the conversion does not fit 32 bits")
        light, weights = (np.floor(each * FULL_LIGHT + 0.5) for each in (curves.clip(0, 1), matrix))
        terms = np.zeros((3, 256, 4), np.int32)
        terms[:, :, :3] = light[:, :, None] * weights.T[:, None, :]
        terms[0, :, :3] += FULL_LIGHT // 2  # The shift then rounds.
        return cls(terms)


def convert_in_numpy(tables: ColourTables, pixels: Pixels) -> None:
    """Convert RGB or RGBA pixels in place."""
    for rows in bands(pixels.shape[1], len(pixels)):
        band = pixels[rows]
        sums = sum(tables.terms[channel, :, :3][band[:, :, channel]] for channel in range(3))
        band[:, :, :3] = SRGB_LEVELS[np.clip(sums >> LIGHT_BITS, 0, FULL_LIGHT)]
