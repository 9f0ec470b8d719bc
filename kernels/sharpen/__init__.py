"""An unsharp mask: x + amount (x - blur(x)), where the blur is a Gaussian of sigma 1.

It is no resampling plan, because it cannot be split into one pass for each axis. It runs on the CPU
whatever the backend, and keeps the blur unrounded, as the amount would magnify any rounding.
"""

from collections.abc import Callable

import numpy as np

from kernels import parallel
from kernels.extensions import optional_extension
from kernels.samples import FROM_LINEAR, TO_LINEAR, Pixels
from kernels.sharpen import reference

EXTENSION = optional_extension("kernels.sharpen._sharpen")

MIN_PIECE_PIXELS, _MAX_PIECE_PIXELS = 100_000, 400_000


def sharpened(
    pixels: Pixels,
    amount: float,
    linear: bool,
    checkpoint: Callable[[], None] = lambda: None,
    isa: str | None = None,
) -> Pixels:
    pixels, result = np.ascontiguousarray(pixels), np.empty(pixels.shape, np.uint8)
    light = (TO_LINEAR, FROM_LINEAR) if linear else (None, None)

    def sharpen_band(rows: slice) -> None:
        checkpoint()
        if EXTENSION:
            EXTENSION.sharpen(
                pixels, result[rows], rows.start, amount, reference.WEIGHTS, *light, isa
            )
        else:
            reference.sharpen_rows(pixels, result, rows, amount, linear)

    parallel.for_bands(sharpen_band, pixels.shape, MIN_PIECE_PIXELS, _MAX_PIECE_PIXELS)
    return result
