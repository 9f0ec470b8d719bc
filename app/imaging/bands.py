"""Helps to work on a large image a few rows at a time, so that temporaries stay in cache."""

from collections.abc import Iterator

from PIL import Image

from kernels.samples import Pixels

_BAND_PIXELS = 1 << 16


def bands(width: int, height: int, pixels: int = _BAND_PIXELS) -> Iterator[slice]:
    step = max(1, pixels // width)
    return (slice(top, min(top + step, height)) for top in range(0, height, step))


def as_image(pixels: Pixels) -> Image.Image:
    return Image.fromarray(pixels[:, :, 0] if pixels.shape[2] == 1 else pixels)
