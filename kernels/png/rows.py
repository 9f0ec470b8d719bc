"""Calls the row kernels in C if that was built, and otherwise gets the same bytes from NumPy.

`isa` forces an instruction set.
"""

import numpy as np
from numpy.typing import NDArray

from kernels.extensions import optional_extension
from kernels.png import reference
from kernels.png.reference import Bits, Choice
from kernels.samples import Pixels

EXTENSION = optional_extension("kernels.png._png")


def filter_rows(
    pixels: Pixels, top: int, bottom: int, choice: Choice, isa: str | None = None
) -> Pixels:
    """Return rows of an HxWxC image, each preceded by its filter's number."""
    above, rows = _row_above(pixels, top), pixels[top:bottom].reshape(bottom - top, -1)
    if EXTENSION is None:
        return reference.filter_rows(above, rows, pixels.shape[2], choice)
    filtered = np.empty((len(rows), 1 + len(above)), np.uint8)
    EXTENSION.filter_rows(above, np.ascontiguousarray(rows), filtered, pixels.shape[2], choice, isa)
    return filtered


def unfilter_rows(
    filtered: Pixels, image: Pixels, top: int, step: int, isa: str | None = None
) -> None:
    """Fill a 2-D image's rows from `top` on. The rows above must be filled already."""
    above, rows = _row_above(image, top), image[top : top + len(filtered)]
    if EXTENSION is None:
        rows[...] = reference.unfilter_rows(above, filtered, step)
    else:
        EXTENSION.unfilter_rows(above, filtered, rows, step, isa)


def pack_literals(
    data: Pixels, table: NDArray[np.uint32], waiting: Bits, isa: str | None = None
) -> tuple[bytes, Bits]:
    if EXTENSION is None:
        return reference.pack_literals(data, table, waiting)
    packed = np.empty(2 * len(data) + 8, np.uint8)
    written, *left_over = EXTENSION.pack_literals(data, table, waiting, packed, isa)
    return packed[:written].tobytes(), Bits(*left_over)


def _row_above(image: Pixels, top: int) -> Pixels:
    return image[top - 1].ravel() if top else np.zeros(image[0].size, np.uint8)
