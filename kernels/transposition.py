"""Swaps an image's rows and columns, many times faster than NumPy's own copy."""

import numpy as np

from kernels.planes import EXTENSION
from kernels.samples import Pixels


def transpose(image: Pixels) -> Pixels:
    """The image's rows must be packed."""
    if not EXTENSION:
        return image.swapaxes(0, 1).copy()
    result = np.empty((image.shape[1], image.shape[0], image.shape[2]), np.uint8)
    EXTENSION.transpose(image, result)
    return result
