"""Effects that keep an output's size."""

from collections.abc import Callable
from itertools import product

import numpy as np

from app.imaging.images import as_image
from app.imaging.planning.memory import MAX_BLUR_WEIGHTS
from kernels.bands import bands
from kernels.device.queue import AnyImage
from kernels.dispatch.dispatcher import Dispatcher
from kernels.resample.axis import Axis
from kernels.resample.filters import Gaussian
from kernels.resample.plan import build_plan
from kernels.samples import Pixels

_TILE_TAPS = 100_000_000  # A tile then takes a fraction of a second.

# These are libvips's defaults, in levels: a difference under 5 is noise, and any more is tripled.
_DIFFERENCES = np.arange(-255, 256)
_BOOSTS = (3 * (_DIFFERENCES - _DIFFERENCES.clip(-5, 5))).clip(-51, 25).astype(np.int16)


def grey(pixels: Pixels) -> Pixels:
    """Return the luma of Rec. 601, with any alpha."""
    if pixels.shape[2] <= 2:
        return pixels
    return np.atleast_3d(np.array(as_image(pixels).convert("L" if pixels.shape[2] == 3 else "LA")))


def with_sharper_edges(pixels: Pixels, blur: Callable[[Pixels], Pixels]) -> Pixels:
    """Raise the contrast of brightness wherever it clearly differs from its blur."""
    luma, result = grey(pixels), pixels.copy()
    soft, colour = blur(luma), result[:, :, : 3 if pixels.shape[2] > 2 else 1]
    for rows in bands(pixels.shape[1], len(pixels)):
        differences = luma[rows, :, :1].astype(np.int16) - soft[rows, :, :1]
        colour[rows] = (colour[rows] + _BOOSTS[differences + 255]).clip(0, 255)
    return result


def blurred(
    image: AnyImage,
    rule: Gaussian,
    linear: bool,
    dispatcher: Dispatcher,
    checkpoint: Callable[[], None],
) -> AnyImage:
    """Apply the blur. Long work goes tile by tile, as a thread can stop only between tiles."""
    (height, width, channels), taps = image.shape, 2 * rule.radius + 2
    # Tiles are tall, because the horizontal pass repeats the rows that two tiles share.
    down = min(height, MAX_BLUR_WEIGHTS // taps)
    across = min(width, MAX_BLUR_WEIGHTS // taps, _TILE_TAPS // (taps * min(down + taps, height)))

    def tile(source: AnyImage, left: int, top: int) -> AnyImage:
        columns, x = _reading(left, across, width, rule.radius)
        rows, y = _reading(top, down, height, rule.radius)
        plan = build_plan(x, y, channels, rule, linear=linear)
        return dispatcher.resize(source[rows, columns], [plan])[0]

    if (across, down) == (width, height):
        return tile(image, 0, 0)
    (pixels,), result = dispatcher.on_host([image]), np.empty(image.shape, np.uint8)
    for left, top in product(range(0, width, across), range(0, height, down)):
        checkpoint()
        (blurred_tile,) = dispatcher.on_host([tile(pixels, left, top)])
        result[top : top + down, left : left + across] = blurred_tile
    return result


def _reading(start: int, length: int, whole: int, radius: int) -> tuple[slice, Axis]:
    """Return the source pixels that a tile reads, and its axis. Inner tiles get equal axes."""
    length = min(length, whole - start)
    first, end = max(start - radius, 0), min(start + length + radius, whole)
    return slice(first, end), Axis(end - first, length, start - first, length)
