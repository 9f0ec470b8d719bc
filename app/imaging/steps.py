"""The steps from a decoded picture to the finished pixels of each output."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

from app.helpers.runner import Runner
from app.imaging import canvas, colour, saliency
from app.imaging.geometry import Layout, lay_out
from app.imaging.options import Options, Size
from app.imaging.resample import cropped, stored_plans
from app.imaging.stopwatch import Stopwatch
from app.imaging.task import Task
from kernels.device.queue import Image
from kernels.run import Run
from kernels.samples import Pixels


@dataclass(frozen=True)
class Job:
    """One go at a task."""

    task: Task
    run: Run
    runner: Runner
    stopwatch: Stopwatch


@dataclass
class Picture:
    images: list[Image]
    """The source, until it is resized into one for each output."""
    profile: bytes | None
    """That the pixels are in. What is left of it in the end goes into the file."""
    shrink: int = 1
    """By how much decoding has shrunk the source."""
    layouts: tuple[Layout, ...] = ()
    """Given, if an earlier frame has settled them."""
    conversion: colour.Conversion | None = field(default=None, init=False)
    """To sRGB, while that is still to do."""


def _crop(job: Job, picture: Picture) -> None:
    picture.images = [cropped(picture.images[0], job.task.stored_region, picture.shrink)]


def _choose_colour_space(job: Job, picture: Picture) -> None:
    channels = picture.images[0].shape[2]
    keeps = job.task.options.profile == "keep" and job.task.format.has_profile and channels > 2
    if not (keeps and colour.can_embed(picture.profile)):
        picture.conversion, picture.profile = colour.conversion_for(picture.profile, channels), None


def _convert_colour_if_it_cannot_wait(job: Job, picture: Picture) -> None:
    height, width, _ = picture.images[0].shape
    is_cheaper_later = job.task.output_pixels < width * height and not job.task.options.linear
    if picture.conversion and not (picture.conversion.may_follow_resize and is_cheaper_later):
        _convert_colour(job, picture)


def _find_focus(job: Job, picture: Picture) -> None:
    task, options = job.task, job.task.options
    if picture.layouts or options.gravity != "smart" or options.fit != "cover":
        picture.layouts = picture.layouts or task.layouts
        return
    with job.stopwatch.stage("resize"):
        sampling = Options(
            (Size(saliency.COPY_SIDE, saliency.COPY_SIDE),), "bilinear", fit="inside", enlarge=False
        )
        small = lay_out(task.region, sampling.sizes[0], sampling)
        scores = saliency.salience(job.run.on_host(_resized(job, picture, (small,), sampling))[0])
        picture.layouts = tuple(
            lay_out(
                task.region,
                size,
                replace(options, gravity=saliency.focus_of(scores, layout, task.region)),
            )
            for size, layout in zip(options.sizes, task.layouts, strict=True)
        )


def _resize(job: Job, picture: Picture) -> None:
    with job.stopwatch.stage("resize"):
        picture.images = _resized(job, picture, picture.layouts, job.task.options)


def _convert_colour(job: Job, picture: Picture) -> None:
    if picture.conversion:
        with job.stopwatch.stage("colour"):
            for image in _on_host(job, picture):
                picture.conversion.apply(image)
        picture.conversion = None


def _put_on_background(job: Job, picture: Picture) -> None:
    background, flattens = job.task.options.background, not job.task.format.has_alpha
    with job.stopwatch.stage("finish"):
        if flattens or any(layout.is_padded for layout in picture.layouts):
            background = canvas.opaque(background) if flattens else background
            background = colour.in_space_of(picture.profile, background)
            picture.images = [
                canvas.pad(
                    canvas.flatten(pixels, background) if flattens else pixels, layout, background
                )
                for pixels, layout in zip(_on_host(job, picture), picture.layouts, strict=True)
            ]


_STEPS: tuple[Callable[[Job, Picture], None], ...] = (
    _crop,
    _choose_colour_space,
    _convert_colour_if_it_cannot_wait,
    _find_focus,
    _resize,
    _convert_colour,
    _put_on_background,
)


def finish(job: Job, picture: Picture) -> Picture:
    for step in _STEPS:
        job.runner.checkpoint()
        step(job, picture)
    return picture


def _resized(
    job: Job, picture: Picture, layouts: tuple[Layout, ...], options: Options
) -> list[Image]:
    (source,) = picture.images
    plans = stored_plans(job.task, layouts, options, source.shape[2], picture.shrink)
    return job.run.resize(source, plans, job.task.orientation.transposed)


def _on_host(job: Job, picture: Picture) -> list[Pixels]:
    """For a step that has no kernel."""
    arrays = job.run.on_host(picture.images)
    picture.images = list(arrays)
    return arrays
