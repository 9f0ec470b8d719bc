"""The quantisation tables of `compression=small`. benchmarks/fit_jpeg_tables.py fits the numbers.

They are far flatter than the standard's, which spend most of their bytes on the lowest frequencies.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

Tables = list[list[int]]

_DISTANCES_FROM_DC = np.hypot(*np.mgrid[:8, :8]).ravel()


class TableShape(NamedTuple):
    """Every step is a multiple of a base step, which the quality sets."""

    luma_rise: float = 3.65
    """How much a step grows from the lowest frequency to the highest."""
    chroma_rise: float = 4.53
    reach: float = 4.41
    """The distance from DC over which most of that growth happens."""
    dc: float = 0.67
    blue: float = 0.73
    red: float = 0.53
    full_chroma: float = 2
    """A further factor for chroma that is not subsampled."""

    def tables(self, base_step: float, subsampling: str) -> Tables:
        growth = 1 - np.exp(-_DISTANCES_FROM_DC / self.reach)
        luma, chroma = (1 + rise * growth for rise in (self.luma_rise, self.chroma_rise))
        luma[0] = chroma[0] = self.dc
        chroma *= self.full_chroma if subsampling == "444" else 1
        steps = base_step * np.array([luma, self.blue * chroma, self.red * chroma])
        tables: Tables = steps.round().clip(1, 255).astype(int).tolist()
        return tables


# At each of these qualities, the base step gives the standard tables' SSIMULACRA 2 score.
BASE_STEPS = {1: 500, 10: 79.2, 30: 23.2, 50: 13.5, 70: 8.8, 85: 4.9, 89: 3.9}
BASE_STEPS |= {90: 2.5, 95: 1.4, 100: 0.1}  # From 90 on, chroma is not subsampled by default.


@cache
def tables_at(quality: int, subsampling: str) -> Tables:
    base_step = np.exp(np.interp(quality, list(BASE_STEPS), np.log(list(BASE_STEPS.values()))))
    return TableShape().tables(base_step, subsampling)
