"""The steps from a decoded picture to the finished pixels of each output."""

from collections.abc import Callable
from dataclasses import dataclass, field

from app.helpers.runner import Runner
from app.imaging import canvas, effects, saliency
from app.imaging.colour.space import Space
from app.imaging.geometry import Layout, lay_out, refocused
from app.imaging.options import Options, Size
from app.imaging.readers.source import Place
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
    place: Place = field(default_factory=Place)
    layouts: tuple[Layout, ...] = ()
    """Given, if an earlier frame has settled them."""
    unconverted: Space | None = field(default=None, init=False)
    """While they are still to become sRGB."""


def _crop(job: Job, picture: Picture) -> None:
    picture.images = [cropped(picture.images[0], job.task.need.region, picture.place)]


def _choose_colour_space(job: Job, picture: Picture) -> None:
    if not picture.profile:
        return
    task, (height, width, channels) = job.task, picture.images[0].shape
    space = Space(picture.profile, job.runner, task.header.format)
    keeps = task.options.profile == "keep" and task.format.has_profile and channels > 2
    if keeps and space.can_embed():
        return
    verdict, picture.profile = space.judge(channels), None
    picture.unconverted = space if verdict.converts else None
    is_cheaper_later = task.output_pixels < width * height and not task.options.linear
    if not (verdict.may_follow_resize and is_cheaper_later):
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
        found = saliency.study(job.run.on_host(_resized(job, picture, (small,), sampling))[0])
        picture.layouts = tuple(
            refocused(layout, task.region, saliency.focus_of(found, layout, task.region))
            for layout in task.layouts
        )


def _resize(job: Job, picture: Picture) -> None:
    with job.stopwatch.stage("resize"):
        picture.images = _resized(job, picture, picture.layouts, job.task.options)


def _convert_colour(job: Job, picture: Picture) -> None:
    if picture.unconverted:
        with job.stopwatch.stage("colour"):
            picture.images = list(map(picture.unconverted.to_srgb, _on_host(job, picture)))
        picture.unconverted = None


def _blur_and_sharpen(job: Job, picture: Picture) -> None:
    options = job.task.options
    for rule in effects.filters_of(options):
        with job.stopwatch.stage("resize"):
            picture.images = [
                effects.filtered(image, rule, options.linear, job.run, job.runner.checkpoint)
                for image in picture.images
            ]


def _put_on_background(job: Job, picture: Picture) -> None:
    options = job.task.options
    background, flattens = options.background, options.flatten or not job.task.format.has_alpha
    with job.stopwatch.stage("finish"):
        if flattens or any(layout.is_padded for layout in picture.layouts):
            background = canvas.opaque(background) if flattens else background
            if picture.profile:
                space = Space(picture.profile, job.runner, job.task.header.format)
                background = space.colour(background)
            picture.images = [
                canvas.pad(
                    canvas.flatten(pixels, background) if flattens else pixels, layout, background
                )
                for pixels, layout in zip(_on_host(job, picture), picture.layouts, strict=True)
            ]


_STEPS: tuple[Callable[[Job, Picture], None], ...] = (
    _crop,
    _choose_colour_space,
    _find_focus,
    _resize,
    _convert_colour,
    _blur_and_sharpen,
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
    plans = stored_plans(job.task, layouts, options, source.shape[2], picture.place)
    return job.run.resize(source, plans, job.task.orientation.transposed)


def _on_host(job: Job, picture: Picture) -> list[Pixels]:
    """For a step that has no kernel."""
    arrays = job.run.on_host(picture.images)
    picture.images = list(arrays)
    return arrays
