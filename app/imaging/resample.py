"""Plans upright and turns the plans, not the source: every orientation gives equal pixels."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from app.imaging.geometry import Extent, Layout
from app.imaging.options import Options, Rectangle
from app.imaging.readers.source import Place
from app.imaging.task import Task
from kernels.device.queue import Image
from kernels.jpeg.scan import shrunk
from kernels.resample.axis import Axis
from kernels.resample.filters import METHODS, Pick
from kernels.resample.plan import Plan, build_plan


def cropped(image: Image, stored: Rectangle, place: Place) -> Image:
    left, top, shrink = stored.left - place.left, stored.top - place.top, place.shrink
    rows = slice(top // shrink, shrunk(top + stored.height, shrink))
    columns = slice(left // shrink, shrunk(left + stored.width, shrink))
    return image[slice(None) if place.has_only_needed_rows else rows, columns]


def stored_plans(
    task: Task, layouts: Sequence[Layout], options: Options, channels: int, place: Place
) -> list[Plan]:
    """For the cropped pixels as they are stored. If those are transposed, so are the results."""
    transposed, mirror_x, mirror_y = task.orientation
    stored, shrink = task.need.region, place.shrink
    x_lead, y_lead = task.orientation.turned_size(stored.left - place.left, stored.top - place.top)
    plans = [
        build_plan(
            _axis(layout.x, task.region.width, x_lead % shrink, shrink, mirror_x),
            _axis(layout.y, task.region.height, y_lead % shrink, shrink, mirror_y),
            channels,
            options.method,
            options.align,
            linear=options.linear,
        )
        for layout in layouts
    ]
    plans = [plan.transposed() for plan in plans] if transposed else plans
    if place.has_only_needed_rows and (rows := needed_rows(task)) is not None:
        return [plan.for_rows(rows) for plan in plans]
    return plans


def needed_rows(task: Task) -> NDArray[np.int32] | None:
    """Of the stored region, if the method passes over most of them."""
    options, rule = task.options, METHODS[task.options.method]
    widens = not isinstance(rule, Pick) and getattr(rule, "widens", True)
    heights = sum(
        (each.x if task.orientation.transposed else each.y).length for each in task.layouts
    )
    if widens or options.gravity == "smart" or 3 * heights > task.need.region.height:
        return None
    plans = stored_plans(task, task.layouts, options, 3, Place())
    is_read = np.zeros(task.need.region.height, bool)
    for plan in plans:
        is_read[plan.rows_read()] = True
    return np.flatnonzero(is_read).astype(np.int32)


def _axis(extent: Extent, length: int, lead: int, shrink: int, mirrored: bool) -> Axis:
    """The first stored cell starts `lead` pixels before the region, and the last may end after."""
    if shrink == 1:  # whole numbers are far quicker to look up in the cache of plans
        start, span = (
            n.numerator if n.denominator == 1 else n for n in (extent.start, extent.span)
        )
        return Axis(length, extent.length, start, span, mirrored)
    cells = shrunk(lead + length, shrink)
    trail = cells * shrink - lead - length
    start = (extent.start + (trail if mirrored else lead)) / shrink
    shares = 1 - lead / shrink, 1 - trail / shrink
    return Axis(cells, extent.length, start, extent.span / shrink, mirrored, shares)
