"""The steps from a decoded picture to the finished pixels of each output."""

from collections.abc import Callable
from dataclasses import dataclass, field

from app.imaging import replanning
from app.imaging.job import Job
from app.imaging.operations import canvas, effects
from app.imaging.operations.colour import ProfileConverter
from app.imaging.operations.resample import cropped, resized
from app.imaging.planning.geometry import framing_of
from app.imaging.readers.base import Placement
from kernels.device.queue import AnyImage
from kernels.resample.filters import Gaussian
from kernels.samples import Pixels
from kernels.sharpen import sharpened


@dataclass
class Picture:
    images: list[AnyImage]
    """The source image, and after resizing, one image for each output."""
    profile: bytes | None
    """The ICC profile of the pixels as they are now. If one remains at the end, it is embedded."""
    placement: Placement = field(default_factory=Placement)
    unconverted: ProfileConverter | None = field(default=None, init=False)
    """The conversion to sRGB, while it is still to be applied."""


def _crop(job: Job, picture: Picture) -> None:
    picture.images = [cropped(picture.images[0], job.spec.hints.region, picture.placement)]


def _choose_colour_space(job: Job, picture: Picture) -> None:
    if not picture.profile:
        return
    spec, (height, width, channels) = job.spec, picture.images[0].shape
    space = ProfileConverter(picture.profile, job.runner, spec.header.format)
    keeps = spec.options.profile == "keep" and spec.format.has_profile and channels > 2
    if keeps and not spec.options.grayscale and space.can_embed():
        return
    traits, picture.profile = space.traits(channels), None
    picture.unconverted = space if traits.converts else None
    is_cheaper_later = spec.output_pixels < width * height and not spec.options.linear
    if not (traits.may_follow_resize and is_cheaper_later):
        _convert_colour(job, picture)


def _find_focus(job: Job, picture: Picture) -> None:
    """An animation's first frame decides for all of its frames."""
    if job.spec.options.seeks_focus and not job.spec.has_focus:
        with job.stopwatch.stage("resize"):
            replanning.focus(job, picture.images[0], picture.placement)


def _resize(job: Job, picture: Picture) -> None:
    spec, (image,) = job.spec, picture.images
    with job.stopwatch.stage("resize"):
        picture.images = resized(
            job.dispatcher, image, spec, spec.layouts, spec.options, picture.placement
        )


def _convert_colour(job: Job, picture: Picture) -> None:
    if space := picture.unconverted:
        with job.stopwatch.stage("colour"):
            picture.images = [space.to_srgb(image, job.dispatcher) for image in picture.images]
        picture.unconverted = None


def _blur(job: Job, picture: Picture) -> None:
    if sigma := job.spec.options.blur:
        with job.stopwatch.stage("resize"):
            picture.images = [_blurred(job, image, sigma) for image in picture.images]


def _sharpen_edges(job: Job, picture: Picture) -> None:
    def blur(pixels: Pixels) -> Pixels:
        return job.dispatcher.on_host([_blurred(job, pixels, sigma)])[0]

    if sigma := job.spec.options.sharpen_edges:
        with job.stopwatch.stage("resize"):
            picture.images = [effects.with_sharper_edges(p, blur) for p in _on_host(job, picture)]


def _sharpen(job: Job, picture: Picture) -> None:
    options = job.spec.options
    if options.sharpen:
        with job.stopwatch.stage("resize"):
            picture.images = [
                sharpened(pixels, options.sharpen, options.linear, job.runner.checkpoint)
                for pixels in _on_host(job, picture)
            ]


def _put_on_background(job: Job, picture: Picture) -> None:
    options = job.spec.options
    background, flattens = options.background, options.flatten or not job.spec.format.has_alpha
    with job.stopwatch.stage("finish"):
        if flattens or any(layout.is_padded for layout in job.spec.layouts):
            background = canvas.opaque(background) if flattens else background
            if picture.profile:
                space = ProfileConverter(picture.profile, job.runner, job.spec.header.format)
                background = space.colour(background)
            picture.images = [
                canvas.pad(
                    canvas.flatten(pixels, background) if flattens else pixels, layout, background
                )
                for pixels, layout in zip(_on_host(job, picture), job.spec.layouts, strict=True)
            ]


def _add_watermark(job: Job, picture: Picture) -> None:
    if mark := job.watermark:
        spec, profile = job.spec, picture.profile
        convert = (
            ProfileConverter(profile, job.runner, spec.header.format).from_srgb if profile else None
        )
        with job.stopwatch.stage("finish"):
            place = framing_of(spec.options).stamp
            stamps = (place(layout, mark.size, mark.own_size) for layout in spec.layouts)
            picture.images = [
                mark.drawn_on(pixels, stamp, spec.options.watermark, convert)
                for pixels, stamp in zip(_on_host(job, picture), stamps, strict=True)
            ]


def _make_grey(job: Job, picture: Picture) -> None:
    if job.spec.options.grayscale:
        with job.stopwatch.stage("finish"):
            picture.images = [effects.grey(pixels) for pixels in _on_host(job, picture)]


_STEPS: tuple[Callable[[Job, Picture], None], ...] = (
    _crop,
    _choose_colour_space,
    _find_focus,
    _resize,
    _convert_colour,
    _blur,
    _sharpen,
    _sharpen_edges,
    _put_on_background,
    _add_watermark,
    _make_grey,
)


def finish(job: Job, picture: Picture) -> Picture:
    for step in _STEPS:
        job.runner.checkpoint()
        step(job, picture)
    return picture


def _blurred(job: Job, image: AnyImage, sigma: float) -> AnyImage:
    linear = job.spec.options.linear
    return effects.blurred(image, Gaussian(sigma), linear, job.dispatcher, job.runner.checkpoint)


def _on_host(job: Job, picture: Picture) -> list[Pixels]:
    """Bring the pixels to the host, for a step that has no GPU kernel."""
    arrays = job.dispatcher.on_host(picture.images)
    picture.images = list(arrays)
    return arrays
