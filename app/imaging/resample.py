"""Resizes the pixels as they are stored, into the picture that the layouts describe upright."""

import numpy as np

from app.imaging.geometry import Extent
from app.imaging.task import Task
from kernels.jpeg.scan import shrunk
from kernels.resample.axis import Axis
from kernels.resample.plan import build_plan
from kernels.samples import Pixels
from kernels.selection import Run


def cropped(pixels: Pixels, task: Task, shrink: int) -> Pixels:
    source = task.source
    left, top, width, height = source.orientation.to_stored(task.region, source.size)
    rows = slice(top // shrink, shrunk(top + height, shrink))
    return pixels[rows, left // shrink : shrunk(left + width, shrink)]


def resample(run: Run, pixels: Pixels, task: Task, shrink: int) -> list[Pixels]:
    """Plans upright and turns the plans, not the source: every orientation gives equal pixels."""
    transposed, mirror_x, mirror_y = task.source.orientation
    options = task.options
    plans = [
        build_plan(
            _axis(layout.x, task.region.width, shrink, mirror_x),
            _axis(layout.y, task.region.height, shrink, mirror_y),
            pixels.shape[2],
            options.method,
            options.align,
            linear=options.linear,
        )
        for layout in task.layouts
    ]
    if not transposed:
        return run.resize(pixels, plans)
    return [
        _transpose(image) for image in run.resize(pixels, [plan.transposed() for plan in plans])
    ]


def _axis(extent: Extent, length: int, shrink: int, mirrored: bool) -> Axis:
    decoded = shrunk(length, shrink)
    # Shrink-on-load rounds the size up. In a mirrored image, that surplus comes first.
    surplus = decoded * shrink - length
    start = (extent.start + surplus * mirrored) / shrink
    return Axis(decoded, extent.length, start, extent.span / shrink, mirrored, 1 - surplus / shrink)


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
