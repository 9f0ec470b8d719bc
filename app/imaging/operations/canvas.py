"""Puts a resized picture on its background: padding and flattening."""

import numpy as np

from app.imaging.layout import Layout
from app.imaging.options import Colour
from kernels.bands import bands
from kernels.samples import Pixels


def pad(pixels: Pixels, layout: Layout, background: Colour) -> Pixels:
    height, width, channels = pixels.shape
    if not layout.is_padded:
        return pixels
    colour, alpha = _split(pixels)
    fill = _fill(background, channels)
    needs_alpha = alpha is not None or background[3] < 255
    canvas = np.empty((layout.y.canvas, layout.x.canvas, len(fill) + needs_alpha), np.uint8)
    canvas[0] = (*fill, background[3]) if needs_alpha else fill
    canvas[1:] = canvas[0]
    picture = canvas[layout.y.offset :, layout.x.offset :][:height, :width]
    picture[:, :, : len(fill)] = colour
    if needs_alpha:
        picture[:, :, -1:] = 255 if alpha is None else alpha
    return canvas


def opaque(background: Colour) -> Colour:
    """Return the background as it looks over white."""
    alpha = background[3]
    red, green, blue = (255 - ((255 - level) * alpha + 127) // 255 for level in background[:3])
    return red, green, blue, 255


def flatten(pixels: Pixels, background: Colour) -> Pixels:
    """Composite over an opaque background."""
    colour, alpha = _split(pixels)
    if alpha is None:
        return pixels
    height, width, channels = pixels.shape
    fill = np.array(_fill(background, channels), np.uint16)
    flat = np.empty((height, width, len(fill)), np.uint8)
    for rows in bands(width, height):
        weight = alpha[rows].astype(np.uint16)
        flat[rows] = (colour[rows] * weight + fill * (255 - weight) + 127) // 255
    return flat


def in_colour(pixels: Pixels) -> Pixels:
    channels = pixels.shape[2]
    return pixels if channels > 2 else np.take(pixels, [0, 0, 0, 1][: channels + 2], axis=2)


def _split(pixels: Pixels) -> tuple[Pixels, Pixels | None]:
    return (pixels, None) if pixels.shape[2] % 2 else (pixels[:, :, :-1], pixels[:, :, -1:])


def _fill(background: Colour, channels: int) -> tuple[int, ...]:
    """Return the background's channels. A grey picture stays grey unless that has a colour."""
    red, green, blue, _ = background
    return (red,) if channels <= 2 and red == green == blue else (red, green, blue)
