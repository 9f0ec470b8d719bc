"""Builds resampling plans for the upright picture, and then turns the plans and not the pixels.

Every orientation therefore gives the same pixels.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from app.imaging.layout import Extent, Layout, Rectangle
from app.imaging.options import Options
from app.imaging.planning.spec import JobSpec
from app.imaging.readers.base import Placement
from kernels.device.queue import AnyImage
from kernels.dispatch.dispatcher import Dispatcher
from kernels.jpeg.scan import shrunk
from kernels.resample.axis import Axis
from kernels.resample.filters import METHODS, Pick
from kernels.resample.plan import Plan, build_plan


def cropped(image: AnyImage, stored: Rectangle, placement: Placement) -> AnyImage:
    left, top, shrink = stored.left - placement.left, stored.top - placement.top, placement.shrink
    rows = slice(top // shrink, shrunk(top + stored.height, shrink))
    columns = slice(left // shrink, shrunk(left + stored.width, shrink))
    return image[slice(None) if placement.has_only_needed_rows else rows, columns]


def resized(
    dispatcher: Dispatcher,
    image: AnyImage,
    spec: JobSpec,
    layouts: Sequence[Layout],
    options: Options,
    placement: Placement,
) -> list[AnyImage]:
    plans = _stored_plans(spec, layouts, options, image.shape[2], placement)
    return dispatcher.resize(image, plans, spec.orientation.transposed)


def _stored_plans(
    spec: JobSpec, layouts: Sequence[Layout], options: Options, channels: int, placement: Placement
) -> list[Plan]:
    """Return plans for the cropped pixels as stored. A sideways source gives sideways results."""
    transposed, mirror_x, mirror_y = spec.orientation
    stored, shrink = spec.hints.region, placement.shrink
    x_lead, y_lead = spec.orientation.turned_size(
        stored.left - placement.left, stored.top - placement.top
    )
    plans = [
        build_plan(
            _axis(layout.x, spec.region.width, x_lead % shrink, shrink, mirror_x),
            _axis(layout.y, spec.region.height, y_lead % shrink, shrink, mirror_y),
            channels,
            options.method,
            options.align,
            linear=options.linear,
        )
        for layout in layouts
    ]
    plans = [plan.transposed() for plan in plans] if transposed else plans
    if placement.has_only_needed_rows and (rows := needed_rows(spec)) is not None:
        return [plan.for_rows(rows) for plan in plans]
    return plans


def needed_rows(spec: JobSpec) -> NDArray[np.int32] | None:
    """Return the rows of the stored region that the method reads, or None if it reads most."""
    options, rule = spec.options, METHODS[spec.options.method]
    widens = not isinstance(rule, Pick) and getattr(rule, "widens", True)
    heights = sum(
        (each.x if spec.orientation.transposed else each.y).length for each in spec.layouts
    )
    if (
        widens
        or options.gravity == "smart"
        or options.trim
        or 3 * heights > spec.hints.region.height
    ):
        return None
    plans = _stored_plans(spec, spec.layouts, options, 3, Placement())
    is_read = np.zeros(spec.hints.region.height, bool)
    for plan in plans:
        is_read[plan.rows_read()] = True
    return np.flatnonzero(is_read).astype(np.int32)


def _axis(extent: Extent, length: int, lead: int, shrink: int, mirrored: bool) -> Axis:
    """Map an extent onto shrunk cells, which start `lead` pixels before the region."""
    if shrink == 1:  # Whole numbers are far quicker to look up in the cache of plans.
        start, span = (
            n.numerator if n.denominator == 1 else n for n in (extent.start, extent.span)
        )
        return Axis(length, extent.length, start, span, mirrored)
    cells = shrunk(lead + length, shrink)
    trail = cells * shrink - lead - length
    start = (extent.start + (trail if mirrored else lead)) / shrink
    shares = 1 - lead / shrink, 1 - trail / shrink
    return Axis(cells, extent.length, start, extent.span / shrink, mirrored, shares)
