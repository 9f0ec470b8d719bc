"""The stage between decoding and resizing that looks at the pixels, and plans the job again.

Whatever changes a job's spec does so through `Job.replan`, so the memory reserved follows it.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace

from app.imaging.job import Job
from app.imaging.layout import Rectangle
from app.imaging.operations import saliency, trimming
from app.imaging.operations.resample import resized
from app.imaging.options import Options, Size
from app.imaging.planning import drawing, planner
from app.imaging.planning.geometry import lay_out
from app.imaging.readers.base import DecodedRegion, Placement
from kernels.device.queue import AnyImage
from kernels.samples import Pixels


def decode_trimmed(job: Job, decode: Callable[[Job], DecodedRegion]) -> DecodedRegion:
    """Decode and trim. If shrinking on load left the content too small, decode again."""
    first, decoded = job.spec, decode(job)
    trim(job, job.dispatcher.peek([decoded.pixels]), decoded.placement)
    if first.input.file.format.is_drawing:
        del decoded
        return decode(job)
    if decoded.placement.shrink == 1 or job.spec.hints.ratio >= first.hints.ratio:
        return decoded
    del decoded
    exact = replace(first.request.options, draft=False)
    job.replan(planner.plan(first.request._replace(options=exact)))
    return decode_trimmed(job, decode)


def trim(job: Job, frames: Iterable[Pixels], placement: Placement) -> None:
    """Plan again for the content of these frames, each of which is the whole stored picture."""
    spec, (left, top, shrink, _) = job.spec, placement
    options, (_, _, width, height) = spec.options, spec.hints.region
    assert options.trim
    corner = Rectangle(0, 0, 1, 1)
    if options.trim.samples_upright:
        turn = planner.upright_turn(spec.header, options)
        corner = turn.to_stored(corner, turn.turned_size(width, height))
    sample = (corner.top - top) // shrink, (corner.left - left) // shrink
    content = spec.hints.region
    if cells := trimming.content_of(frames, options.trim, sample):
        x, y = max(left + cells.left * shrink, 0), max(top + cells.top * shrink, 0)
        across, down = min(cells.width * shrink, width - x), min(cells.height * shrink, height - y)
        content = Rectangle(x, y, across, down)
    if spec.input.file.format.is_drawing:
        content = drawing.in_own_units(content, spec)
    job.replan(planner.plan(spec.request, content))


def focus(job: Job, image: AnyImage, placement: Placement) -> None:
    """Move each layout's window onto what stands out in the cropped picture."""
    spec, side = job.spec, saliency.COPY_SIDE
    sampling = Options((Size(side, side),), "bilinear", fit="inside")
    small = lay_out(spec.region, sampling.sizes[0], sampling, may_grow=False)
    copy = resized(job.dispatcher, image, spec, (small,), sampling, placement)
    found, layouts = saliency.study(job.dispatcher.on_host(copy)[0]), []
    for layout in spec.layouts:
        x, y = saliency.focus_of(found, layout, spec.region)
        across, down = layout.x.around(x, spec.region.width), layout.y.around(y, spec.region.height)
        layouts.append(replace(layout, x=across, y=down))
    job.replan(replace(spec, layouts=tuple(layouts), has_focus=True))
