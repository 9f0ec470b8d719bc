"""Resizes the pixels as they are stored, into the picture that the layouts describe upright."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from app.imaging.geometry import Extent, Layout
from app.imaging.options import Options, Rectangle
from app.imaging.readers.source import Source
from kernels.jpeg.scan import shrunk
from kernels.resample.axis import Axis
from kernels.resample.plan import build_plan
from kernels.samples import Pixels
from kernels.selection import Resized, Resizer


def cropped(pixels: Pixels, source: Source, region: Rectangle, shrink: int) -> Pixels:
    left, top, width, height = source.orientation.to_stored(region, source.size)
    rows = slice(top // shrink, shrunk(top + height, shrink))
    return pixels[rows, left // shrink : shrunk(left + width, shrink)]


def resample(
    resizer: Resizer,
    pixels: Pixels,
    source: Source,
    region: Rectangle,
    layouts: Sequence[Layout],
    shrink: int,
    options: Options,
) -> Resized:
    """Plans upright and turns the plans, not the source: every orientation gives equal pixels."""
    transposed, mirror_x, mirror_y = source.orientation
    plans = [
        build_plan(
            _axis(layout.x, region.width, shrink, mirror_x),
            _axis(layout.y, region.height, shrink, mirror_y),
            pixels.shape[2],
            options.method,
            options.align,
            linear=options.linear,
        )
        for layout in layouts
    ]
    if not transposed:
        return resizer.run(pixels, plans)
    resized = resizer.run(pixels, [plan.transposed() for plan in plans])
    return replace(resized, images=[_transpose(image) for image in resized.images])


def _axis(extent: Extent, length: int, shrink: int, mirrored: bool) -> Axis:
    decoded = shrunk(length, shrink)
    # Shrink-on-load rounds the size up. In a mirrored image, that surplus comes first.
    surplus = decoded * shrink - length if mirrored else 0
    start = (extent.start + surplus) / shrink
    return Axis(decoded, extent.length, start, extent.span / shrink, mirrored)


def _transpose(image: Pixels) -> Pixels:
    height, width, channels = image.shape
    result = np.empty((width, height, channels), np.uint8)
    band = 64  # rows whose cache lines survive from one column to the next
    # NumPy moves whole pixels quickly only if they fill an integer type.
    unit = "u1" if channels == 3 else f"u{channels}"
    origin, target = image.view(unit), result.view(unit)
    for top in range(0, height, band):
        for lane in range(origin.shape[2]):
            target[:, top : top + band, lane] = origin[top : top + band, :, lane].T
    return result
