"""An unsharp mask: x + amount (x - blur(x)), where the blur is a Gaussian of sigma 1.

It is no resampling plan, because it cannot be split into one pass for each axis. Every backend
leaves it to this code, which keeps the blur unrounded, as the amount would magnify any rounding.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from kernels import parallel
from kernels.bands import bands
from kernels.samples import FROM_LINEAR, LINEAR_WHITE, TO_LINEAR, Pixels

Samples = NDArray[np.float32]

_RADIUS = 4
_WEIGHTS = np.exp(-0.5 * np.arange(_RADIUS + 1) ** 2).astype(np.float32)
_TILE_COLUMNS, _TILE_PIXELS = 512, 1 << 15

WORKING_BYTES = 32 * 4 * _TILE_PIXELS


def sharpened(
    pixels: Pixels, amount: float, linear: bool, checkpoint: Callable[[], None]
) -> Pixels:
    (height, width, _), result = pixels.shape, np.empty(pixels.shape, np.uint8)

    def sharpen_tile(tile: tuple[slice, slice]) -> None:
        checkpoint()
        starts = [max(part.start - _RADIUS, 0) for part in tile]
        around = tuple(
            slice(at, part.stop + _RADIUS) for at, part in zip(starts, tile, strict=True)
        )
        inside = tuple(slice(p.start - at, p.stop - at) for at, p in zip(starts, tile, strict=True))
        samples = _to_samples(pixels[around], linear)
        blurred = _blurred_along(_blurred_along(samples, 0), 1)
        samples += np.float32(amount) * (samples - blurred)
        result[tile] = _to_pixels(samples[inside], linear)

    strips = bands(1, width, _TILE_COLUMNS)
    tiles = (
        (rows, s) for s in strips for rows in bands(s.stop - s.start + 8, height, _TILE_PIXELS)
    )
    list(parallel.map_pieces(sharpen_tile, tiles))
    return result


def _blurred_along(samples: Samples, axis: int) -> Samples:
    """Taps beyond the picture are dropped, and the others count for more."""
    total = samples.copy()
    sums, lines = total.swapaxes(0, axis), samples.swapaxes(0, axis)
    weights = np.ones(len(lines), np.float32)
    for distance in range(1, _RADIUS + 1):
        weighted = _WEIGHTS[distance] * lines
        sums[distance:] += weighted[:-distance]
        sums[:-distance] += weighted[distance:]
        weights[distance:] += _WEIGHTS[distance]
        weights[:-distance] += _WEIGHTS[distance]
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
