"""Converts decoders' output to RGB: 4:2:0 planes, and indexes into a palette."""

from typing import NamedTuple

import numpy as np

from kernels.extensions import optional_extension
from kernels.samples import Pixels

EXTENSION = optional_extension("kernels.planes._planes")

_FRACTION_BITS = 5


class Matrix(NamedTuple):
    """A matrix from YCbCr to RGB. All but the black level have 13 fraction bits."""

    black: int
    luma: int
    red_from_cr: int
    green_from_cb: int
    green_from_cr: int
    blue_from_cb: int

    @classmethod
    def of(cls, red_share: float, blue_share: float, is_full_range: bool) -> "Matrix":
        luma, chroma = (1, 1) if is_full_range else (255 / 219, 255 / 224)
        red, blue = 2 * (1 - red_share) * chroma, 2 * (1 - blue_share) * chroma
        green_share = 1 - red_share - blue_share
        green = -blue * blue_share / green_share, -red * red_share / green_share
        return cls(16 * (not is_full_range), *(round(f * 8192) for f in (luma, red, *green, blue)))


def to_rgb(luma: Pixels, cb: Pixels, cr: Pixels, matrix: Matrix, out: Pixels) -> None:
    """Convert planes into `out`, which is the size of `luma` or else of the chroma planes.

    `luma` has even sides. Halving averages after clipping, as resizing the whole picture would.
    """
    if EXTENSION:
        EXTENSION.to_rgb(luma, cb, cr, matrix, out)
    else:
        out[...] = to_rgb_in_numpy(luma, cb, cr, matrix, halves=len(out) == len(cb))


def to_rgb_in_numpy(luma: Pixels, cb: Pixels, cr: Pixels, matrix: Matrix, halves: bool) -> Pixels:
    blue, red = cb.astype(np.int32) - 128, cr.astype(np.int32) - 128
    green = blue * matrix.green_from_cb + red * matrix.green_from_cr
    terms = np.dstack([red * matrix.red_from_cr, green, blue * matrix.blue_from_cb])
    terms = (terms - matrix.black * matrix.luma + 256) >> 8
    grey = (luma.astype(np.int32) * matrix.luma >> 8).reshape(len(cb), 2, -1, 2, 1)
    fine = (grey + terms[:, None, :, None]).clip(0, 255 << _FRACTION_BITS)
    if halves:
        return np.asarray(fine.sum(axis=(1, 3)) + 64 >> _FRACTION_BITS + 2, np.uint8)
    return np.asarray(fine + 16 >> _FRACTION_BITS, np.uint8).reshape(*luma.shape, 3)


def look_up(indexes: Pixels, table: Pixels, out: Pixels) -> None:
    """Map HxW indexes to HxWxC pixels through a table of 256 rows."""
    if EXTENSION:
        EXTENSION.look_up(np.ascontiguousarray(indexes), table, out)
    else:
        table.take(indexes, axis=0, out=out, mode="clip")
