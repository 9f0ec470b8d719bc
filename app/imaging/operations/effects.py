"""Blurs an output, with plans that keep its size."""

from collections.abc import Callable
from itertools import product

import numpy as np

from app.imaging.options import Options
from kernels.device.queue import AnyImage
from kernels.dispatch.dispatcher import Dispatcher
from kernels.resample.axis import Axis
from kernels.resample.filters import Gaussian
from kernels.resample.plan import build_plan
from kernels.sharpen import reference as sharpening

# A tile takes a fraction of a second, and its table of weights a few megabytes.
_TILE_TAPS, _TILE_WEIGHTS = 100_000_000, 600_000
_BYTES_PER_WEIGHT = 96


def working_bytes(options: Options, longest_side: int, pixels: int) -> int:
    taps = 2 * Gaussian(options.blur).radius + 2
    tables = _BYTES_PER_WEIGHT * min(taps * longest_side, _TILE_WEIGHTS) if options.blur else 0
    nbytes = max(tables, sharpening.WORKING_BYTES if options.sharpen else 0)
    return nbytes and 4 * pixels + nbytes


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
    down = min(height, _TILE_WEIGHTS // taps)
    across = min(width, _TILE_WEIGHTS // taps, _TILE_TAPS // (taps * min(down + taps, height)))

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
        result[top : top + down, left : left + across] = dispatcher.on_host(
            [tile(pixels, left, top)]
        )[0]
    return result


def _reading(start: int, length: int, whole: int, radius: int) -> tuple[slice, Axis]:
    """Return the source pixels that a tile reads, and its axis. Inner tiles get equal axes."""
    length = min(length, whole - start)
    first, end = max(start - radius, 0), min(start + length + radius, whole)
    return slice(first, end), Axis(end - first, length, start - first, length)
