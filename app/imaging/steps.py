"""The steps from a decoded picture to the finished pixels of each output."""

from collections.abc import Callable
from dataclasses import dataclass, field

from app.helpers.runner import IN_PROCESS, Runner
from app.imaging import canvas
from app.imaging.colour import Conversion, conversion_for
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
    runner: Runner = IN_PROCESS
    stopwatch: Stopwatch = field(default_factory=Stopwatch)


@dataclass
class Picture:
    images: list[Image]
    """The source, until it is resized into one for each output."""
    conversion: Conversion | None
    """To sRGB, while that is still to do."""
    shrink: int
    """By how much decoding has shrunk the source."""

    @classmethod
    def of(cls, pixels: Image, profile: bytes | None, shrink: int = 1) -> "Picture":
        return cls([pixels], conversion_for(profile, pixels.shape[2]), shrink)


def _on_host(job: Job, picture: Picture) -> list[Pixels]:
    """For a step that has no kernel."""
    arrays = job.run.on_host(picture.images)
    picture.images = list(arrays)
    return arrays


def _crop(job: Job, picture: Picture) -> None:
    picture.images = [cropped(picture.images[0], job.task, picture.shrink)]


def _convert_colour_if_it_cannot_wait(job: Job, picture: Picture) -> None:
    height, width, _ = picture.images[0].shape
    is_cheaper_later = job.task.output_pixels < width * height and not job.task.options.linear
    if picture.conversion and not (picture.conversion.may_follow_resize and is_cheaper_later):
        _convert_colour(job, picture)


def _resize(job: Job, picture: Picture) -> None:
    with job.stopwatch.stage("resize"):
        (source,) = picture.images
        plans = stored_plans(job.task, source.shape[2], picture.shrink)
        picture.images = job.run.resize(source, plans, job.task.source.orientation.transposed)


def _convert_colour(job: Job, picture: Picture) -> None:
    if picture.conversion:
        with job.stopwatch.stage("colour"):
            for image in _on_host(job, picture):
                picture.conversion.apply(image)
        picture.conversion = None


def _put_on_background(job: Job, picture: Picture) -> None:
    task, background = job.task, job.task.options.background
    flattens = not task.format.has_alpha
    with job.stopwatch.stage("finish"):
        if flattens or any(layout.is_padded for layout in task.layouts):
            background = canvas.opaque(background) if flattens else background
            picture.images = [
                canvas.pad(
                    canvas.flatten(pixels, background) if flattens else pixels, layout, background
                )
                for pixels, layout in zip(_on_host(job, picture), task.layouts, strict=True)
            ]


_STEPS: tuple[Callable[[Job, Picture], None], ...] = (
    _crop,
    _convert_colour_if_it_cannot_wait,
    _resize,
    _convert_colour,
    _put_on_background,
)


def finished(job: Job, picture: Picture) -> list[Image]:
    for step in _STEPS:
        job.runner.checkpoint()
        step(job, picture)
    return picture.images
