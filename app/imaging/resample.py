"""Plans upright and turns the plans, not the source: every orientation gives equal pixels."""

from collections.abc import Sequence

from app.imaging.geometry import Extent, Layout
from app.imaging.options import Options, Rectangle
from app.imaging.task import Task
from kernels.device.queue import Image
from kernels.jpeg.scan import shrunk
from kernels.resample.axis import Axis
from kernels.resample.plan import Plan, build_plan


def cropped(image: Image, stored: Rectangle, shrink: int) -> Image:
    left, top, width, height = stored
    rows = slice(top // shrink, shrunk(top + height, shrink))
    return image[rows, left // shrink : shrunk(left + width, shrink)]


def stored_plans(
    task: Task, layouts: Sequence[Layout], options: Options, channels: int, shrink: int
) -> list[Plan]:
    """For the cropped pixels as they are stored. If those are transposed, so are the results."""
    transposed, mirror_x, mirror_y = task.orientation
    plans = [
        build_plan(
            _axis(layout.x, task.region.width, shrink, mirror_x),
            _axis(layout.y, task.region.height, shrink, mirror_y),
            channels,
            options.method,
            options.align,
            linear=options.linear,
        )
        for layout in layouts
    ]
    return [plan.transposed() for plan in plans] if transposed else plans


def _axis(extent: Extent, length: int, shrink: int, mirrored: bool) -> Axis:
    decoded = shrunk(length, shrink)
    # Shrink-on-load rounds the size up. In a mirrored image, that surplus comes first.
    surplus = decoded * shrink - length
    start = (extent.start + surplus * mirrored) / shrink
    return Axis(decoded, extent.length, start, extent.span / shrink, mirrored, 1 - surplus / shrink)
