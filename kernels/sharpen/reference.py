"""The unsharp mask in NumPy, which the C must equal."""

import numpy as np
from numpy.typing import NDArray

from kernels.bands import bands
from kernels.samples import FROM_LINEAR, LINEAR_WHITE, TO_LINEAR, Pixels

Samples = NDArray[np.float32]

_RADIUS = 4
WEIGHTS = np.exp(-0.5 * np.arange(_RADIUS + 1) ** 2).astype(np.float32)
_TILE_PIXELS = 1 << 15

WORKING_BYTES = 32 * 4 * _TILE_PIXELS


def sharpen_rows(pixels: Pixels, result: Pixels, rows: slice, amount: float, linear: bool) -> None:
    top = max(rows.start - _RADIUS, 0)
    for columns in bands(rows.stop - top + _RADIUS, pixels.shape[1], _TILE_PIXELS):
        left = max(columns.start - _RADIUS, 0)
        around = pixels[top : rows.stop + _RADIUS, left : columns.stop + _RADIUS]
        samples = _to_samples(around, linear)
        samples += np.float32(amount) * (samples - _blurred_along(_blurred_along(samples, 0), 1))
        inside = samples[rows.start - top : rows.stop - top, columns.start - left :]
        result[rows, columns] = _to_pixels(inside[:, : columns.stop - columns.start], linear)


def _blurred_along(samples: Samples, axis: int) -> Samples:
    """Taps beyond the picture are dropped, and the others count for more."""
    total = samples.copy()
    sums, lines = total.swapaxes(0, axis), samples.swapaxes(0, axis)
    weights = np.ones(len(lines), np.float32)
    for distance in range(1, _RADIUS + 1):
        weighted = WEIGHTS[distance] * lines
        sums[distance:] += weighted[:-distance]
        sums[:-distance] += weighted[distance:]
        weights[distance:] += WEIGHTS[distance]
        weights[:-distance] += WEIGHTS[distance]
    # A factor for each sample keeps NumPy's inner loop long.
    factors = np.repeat(1 / weights[:, None], samples.shape[2], 1)
    total *= factors[None] if axis else factors[:, :1, None]
    return total


def _to_samples(pixels: Pixels, linear: bool) -> Samples:
    samples = (TO_LINEAR[pixels] if linear else pixels).astype(np.float32)
    if pixels.shape[2] % 2 == 0:
        samples[:, :, -1] = pixels[:, :, -1]
        samples[:, :, :-1] *= samples[:, :, -1:]
    return samples


def _to_pixels(samples: Samples, linear: bool) -> Pixels:
    has_alpha = samples.shape[2] % 2 == 0
    colour, alpha = (samples[:, :, :-1], samples[:, :, -1:]) if has_alpha else (samples, samples)
    if has_alpha:
        colour = np.divide(colour, alpha, out=np.zeros_like(colour), where=alpha > 0.5)
    levels = np.rint(colour).clip(0, LINEAR_WHITE if linear else 255)
    result = FROM_LINEAR[levels.astype(np.uint16)] if linear else levels.astype(np.uint8)
    return (
        np.dstack([result, np.rint(alpha).clip(0, 255).astype(np.uint8)]) if has_alpha else result
    )
