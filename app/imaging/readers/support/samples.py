"""Converts samples of any depth and layout to bytes."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.helpers.shared import empty
from app.imaging.colour import signals
from app.imaging.colour.hdr import ToneMap
from app.imaging.colour.signals import SRGB, Signal
from app.imaging.readers.base import Decoded
from kernels.bands import bands
from kernels.planes import look_up
from kernels.samples import FROM_LINEAR, LINEAR_WHITE, Pixels

Samples = NDArray[Any]

GREY_RAMP = np.arange(256, dtype=np.uint8).repeat(3).reshape(256, 3)


def unpacked(rows: Pixels, width: int, depth: int) -> Pixels:
    """Expand rows of 1, 2, 4 or 8 bits a sample, highest bits first, to a byte a sample."""
    if depth == 8:
        return rows[:, :width]
    if depth == 1:
        return np.unpackbits(rows, axis=1, count=width)
    shifts = np.arange(8 - depth, -1, -depth, dtype=np.uint8)
    table = np.arange(256, dtype=np.uint8)[:, None] >> shifts & (1 << depth) - 1
    return looked_up(rows, table.astype(np.uint8)).reshape(len(rows), -1)[:, :width]


def looked_up(indexes: Pixels, palette: Pixels) -> Pixels:
    """Apply a palette. Indexes beyond it give opaque black, as in browsers."""
    table = np.zeros((256, palette.shape[1]), np.uint8)
    table[:, -1] = 0 if table.shape[1] % 2 else 255
    table[: len(palette)] = palette[:256]
    pixels = empty((*indexes.shape, table.shape[1]))
    for rows in bands(*indexes.shape[::-1]):
        look_up(indexes[rows], table, pixels[rows])
    return pixels


def unpremultiply(samples: Samples, top: int) -> None:
    for rows in bands(samples.shape[1], samples.shape[0]):
        colour, alpha = samples[rows, :, :-1], samples[rows, :, -1:]
        straight = (colour.astype(np.uint32) * top + alpha // 2) // np.maximum(alpha, 1)
        colour[...] = np.minimum(straight, top)


def to_bytes(
    samples: Samples, top: int, profile: bytes | None = None, signal: Signal = SRGB
) -> Decoded:
    """Convert HxWxC samples from 0 to `top`, whose colour space is the profile or else the signal.

    Bytes that need no change are returned as they are.
    """
    height, width, channels = samples.shape
    if profile:
        named = signals.from_profile(profile)
        signal, profile = (named, None) if named.is_hdr else (SRGB, profile)
    scale: Callable[[Samples], Samples] = partial(_scaled, top=top, truncate=channels > 1)
    convert = scale
    if signal.is_hdr:
        convert, signal = ToneMap(signal, top), SRGB
    elif top > 255 and signal.curve != SRGB.curve:  # Eight bits of that curve would lose shadows.
        light = signals.to_light(signal.curve, np.arange(top + 1) / top)
        convert = partial(FROM_LINEAR[np.rint(light * LINEAR_WHITE).astype(int)].take, mode="clip")
        signal = Signal(signal.primaries)
    profile = profile or signals.profile_for(signal, channels)
    if top == 255 and convert is scale:
        return Decoded(samples, profile)
    pixels, colours = empty(samples.shape), 3 if channels > 2 else 1
    for rows in bands(width, height):
        pixels[rows] = scale(samples[rows])
        if convert is not scale:
            pixels[rows, :, :colours] = convert(samples[rows, :, :colours])
    return Decoded(pixels, profile)


def _scaled(samples: Samples, top: int, truncate: bool) -> Samples:
    if truncate and top == 65535:  # Truncating is right to within a level, and is far faster.
        return samples >> 8
    return np.minimum((samples.astype(np.uint32) * 255 + top // 2) // top, 255)
