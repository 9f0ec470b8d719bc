"""PNG's work on rows in NumPy: the specification of the C and the CUDA, and their fallback.

Rows are 2-D bytes. `above` is the row before the first, and `step` the bytes of one pixel.
"""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels.samples import Pixels

SAMPLE_BYTES, SAMPLE_PERIOD = 64, 256
_UP, _PAETH = 2, 4


class Choice(IntEnum):
    """How a row gets its filter: none, or whichever of the other four leaves the least."""

    UNFILTERED = 0
    THOROUGHLY = 1
    BY_SAMPLE = 2


class Bits(NamedTuple):
    """A short run of bits, of which the earliest is the lowest."""

    value: int = 0
    length: int = 0


def filter_rows(above: Pixels, rows: Pixels, step: int, choice: Choice) -> Pixels:
    """Return each filtered row, preceded by its filter's number."""
    filtered = np.pad(rows, ((0, 0), (1, 0)))
    if choice == Choice.UNFILTERED:
        return filtered
    padded = np.pad(np.vstack([above, rows]), ((0, 0), (step, 0))).astype(np.int16)
    predictions = _predictions(padded[1:, :-step], padded[:-1, step:], padded[:-1, :-step])
    residues = rows - np.stack(predictions).astype(np.uint8)
    magnitudes = np.minimum(residues, -residues)[:, :, step:]
    if choice == Choice.BY_SAMPLE:
        magnitudes = magnitudes[:, :, np.arange(magnitudes.shape[2]) % SAMPLE_PERIOD < SAMPLE_BYTES]
    costs = magnitudes.sum(axis=2)
    best = np.where(costs[_UP - 1] == costs.min(axis=0), _UP, costs.argmin(axis=0) + 1)
    filtered[:, 0] = best
    filtered[:, 1:] = residues[best - 1, np.arange(len(best))]
    return filtered


def unfilter_rows(above: Pixels, filtered: Pixels, step: int) -> Pixels:
    """Undo the filters a diagonal at a time, as a pixel needs only those to its left and above."""
    filters, height, width = filtered[:, :1], len(filtered), len(above) // step
    if filters.max() > _PAETH:
        raise ValueError("a row names no filter")
    padded = np.zeros((height + 1, width + 1, step), np.int16)
    padded[0, 1:] = above.reshape(width, step)
    padded[1:, 1:] = filtered[:, 1:].reshape(height, width, step)
    pixels = padded.reshape(-1, step)
    for diagonal in range(height + width - 1):
        top, bottom = max(0, diagonal - width + 1), min(height, diagonal + 1)
        corner = top * width + diagonal
        starts = corner + width + 2, corner + width + 1, corner + 1, corner
        here, *neighbours = (pixels[start::width][: bottom - top] for start in starts)
        here += np.choose(filters[top:bottom], (0, *_predictions(*neighbours)))
        here &= 255
    return padded[1:, 1:].astype(np.uint8).reshape(height, -1)


def pack_literals(data: Pixels, table: NDArray[np.uint32], waiting: Bits) -> tuple[bytes, Bits]:
    """Return whole bytes, and the bits left over. `table` holds the codes and their lengths."""
    codes, lengths = np.column_stack([waiting, table[:, data]])[:, :, None]
    places = np.arange(16)
    bits = (codes >> places & 1)[places < lengths]
    packed, whole = np.packbits(bits, bitorder="little").tobytes(), len(bits) // 8
    return packed[:whole], Bits(int.from_bytes(packed[whole:]), len(bits) % 8)


def _predictions(left: Any, above: Any, corner: Any) -> tuple[Any, ...]:
    """Return the predictions of Sub, Up, Average and Paeth."""
    to_left, to_above = np.abs(above - corner), np.abs(left - corner)
    to_corner = np.abs(left + above - 2 * corner)
    paeth = np.where(to_above <= to_corner, above, corner)
    paeth = np.where((to_left <= to_above) & (to_left <= to_corner), left, paeth)
    return left, above, (left + above) >> 1, paeth
