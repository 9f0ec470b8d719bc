"""PNG's row filters: from C where that was built, and otherwise the same bytes from NumPy."""

from importlib import import_module

import numpy as np

from kernels.samples import Pixels

try:
    _extension = import_module("kernels.png._png_filter")
except ImportError:
    _extension = None  # type: ignore[assignment]


def filter_rows(pixels: Pixels, top: int, bottom: int, predict: bool) -> bytes:
    """Rows of a packed image, each behind its filter's number.

    With `predict`, a row takes whichever of Sub, Up, Average and Paeth leaves the least.
    """
    if _extension is None:
        return filter_rows_in_numpy(pixels, top, bottom, predict)
    filtered: bytes = _extension.filter_rows(pixels, top, bottom, predict)
    return filtered


def filter_rows_in_numpy(pixels: Pixels, top: int, bottom: int, predict: bool) -> bytes:
    height, width, channels = pixels.shape
    rows = pixels.reshape(height, width * channels)
    filtered = np.zeros((bottom - top, 1 + width * channels), np.uint8)
    if not predict:
        filtered[:, 1:] = rows[top:bottom]
        return filtered.tobytes()

    padding = (int(top == 0), 0), (channels, 0)
    padded = np.pad(rows[max(top - 1, 0) : bottom], padding).astype(np.int16)
    left, above, corner = padded[1:, :-channels], padded[:-1, channels:], padded[:-1, :-channels]
    to_left, to_above = np.abs(above - corner), np.abs(left - corner)
    to_corner = np.abs(left + above - 2 * corner)
    paeth = np.where(to_above <= to_corner, above, corner)
    paeth = np.where((to_left <= to_above) & (to_left <= to_corner), left, paeth)

    predictions = np.stack([left, above, (left + above) >> 1, paeth]).astype(np.uint8)
    residues = rows[top:bottom] - predictions
    costs = np.minimum(residues, -residues).sum(axis=2)
    best = np.where(costs[1] == costs.min(axis=0), 1, costs.argmin(axis=0))  # Up wins its ties
    filtered[:, 0] = best + 1
    filtered[:, 1:] = residues[best, np.arange(len(best))]
    return filtered.tobytes()
