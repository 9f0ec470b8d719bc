"""The steps from a decoded picture to the finished pixels of each output."""

from collections.abc import Callable
from dataclasses import dataclass, field

from app.imaging.colour.converter import ProfileConverter
from app.imaging.job import Job
from app.imaging.operations import canvas, effects, saliency
from app.imaging.operations.resample import cropped, stored_plans
from app.imaging.options import Options, Size
from app.imaging.planning.geometry import Layout, lay_out, refocused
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
    layouts: tuple[Layout, ...] = ()
    """The final layouts. They are given at the start if an earlier frame has chosen them."""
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
    if keeps and space.can_embed():
        return
    traits, picture.profile = space.traits(channels), None
    picture.unconverted = space if traits.converts else None
    is_cheaper_later = spec.output_pixels < width * height and not spec.options.linear
    if not (traits.may_follow_resize and is_cheaper_later):
        _convert_colour(job, picture)


def _find_focus(job: Job, picture: Picture) -> None:
    spec, options = job.spec, job.spec.options
    if picture.layouts or options.gravity != "smart" or options.fit != "cover":
        picture.layouts = picture.layouts or spec.layouts
        return
    with job.stopwatch.stage("resize"):
        sampling = Options(
            (Size(saliency.COPY_SIDE, saliency.COPY_SIDE),), "bilinear", fit="inside", enlarge=False
        )
        small = lay_out(spec.region, sampling.sizes[0], sampling)
        found = saliency.study(
            job.dispatcher.on_host(_resized(job, picture, (small,), sampling))[0]
        )
        picture.layouts = tuple(
            refocused(layout, spec.region, saliency.focus_of(found, layout, spec.region))
            for layout in spec.layouts
        )


def _resize(job: Job, picture: Picture) -> None:
    with job.stopwatch.stage("resize"):
        picture.images = _resized(job, picture, picture.layouts, job.spec.options)


def _convert_colour(job: Job, picture: Picture) -> None:
    if space := picture.unconverted:
        with job.stopwatch.stage("colour"):
            picture.images = [space.to_srgb(image, job.dispatcher) for image in picture.images]
        picture.unconverted = None


def _blur(job: Job, picture: Picture) -> None:
    options = job.spec.options
    if options.blur:
        rule = Gaussian(options.blur)
        with job.stopwatch.stage("resize"):
            picture.images = [
                effects.blurred(image, rule, options.linear, job.dispatcher, job.runner.checkpoint)
                for image in picture.images
            ]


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
        if flattens or any(layout.is_padded for layout in picture.layouts):
            background = canvas.opaque(background) if flattens else background
            if picture.profile:
                space = ProfileConverter(picture.profile, job.runner, job.spec.header.format)
                background = space.colour(background)
            picture.images = [
                canvas.pad(
                    canvas.flatten(pixels, background) if flattens else pixels, layout, background
                )
                for pixels, layout in zip(_on_host(job, picture), picture.layouts, strict=True)
            ]


def _add_watermark(job: Job, picture: Picture) -> None:
    if job.watermark:
        spec, profile = job.spec, picture.profile
        convert = (
            ProfileConverter(profile, job.runner, spec.header.format).from_srgb if profile else None
        )
        with job.stopwatch.stage("finish"):
            picture.images = [
                job.watermark.drawn_on(pixels, spec.options, convert)
                for pixels in _on_host(job, picture)
            ]


_STEPS: tuple[Callable[[Job, Picture], None], ...] = (
    _crop,
    _choose_colour_space,
    _find_focus,
    _resize,
    _convert_colour,
    _blur,
    _sharpen,
    _put_on_background,
    _add_watermark,
)


def finish(job: Job, picture: Picture) -> Picture:
    for step in _STEPS:
        job.runner.checkpoint()
        step(job, picture)
    return picture


def _resized(
    job: Job, picture: Picture, layouts: tuple[Layout, ...], options: Options
) -> list[AnyImage]:
    (source,) = picture.images
    plans = stored_plans(job.spec, layouts, options, source.shape[2], picture.placement)
    return job.dispatcher.resize(source, plans, job.spec.orientation.transposed)


def _on_host(job: Job, picture: Picture) -> list[Pixels]:
    """Bring the pixels to the host, for a step that has no GPU kernel."""
    arrays = job.dispatcher.on_host(picture.images)
    picture.images = list(arrays)
    return arrays
