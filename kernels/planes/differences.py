"""Measures how much two images differ, row by row. The sums are exact, so C and NumPy agree."""

import numpy as np
from numpy.typing import NDArray

from kernels import planes
from kernels.samples import Pixels


def mean_squares(first: Pixels, second: Pixels) -> NDArray[np.float64]:
    """Return each row's mean squared difference. The arrays may be cropped or transposed."""
    sums = np.empty(len(first), np.float64)
    if planes.EXTENSION and first.strides[1:] == second.strides[1:] == (first.strides[1], 1):
        planes.EXTENSION.squared_distances(first, second, sums)
    else:
        np.square(np.subtract(first, second, dtype=np.float64)).sum(axis=(1, 2), out=sums)
    sums /= first[0].size
    return sums
