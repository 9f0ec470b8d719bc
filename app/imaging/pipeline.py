"""Turns an uploaded file into encoded outputs.

`prepare` reads only the header, and makes every refusal that it can. `render` and `encode` then
do the pixel work.
"""

from collections.abc import Iterator
from dataclasses import replace

from app.errors import ParameterError
from app.helpers.runner import IN_PROCESS, Runner
from app.imaging.encoding import encode
from app.imaging.job import Job
from app.imaging.loading.input_file import InputFile, identify
from app.imaging.loading.input_image import InputImage
from app.imaging.operations.resample import needed_rows
from app.imaging.operations.watermark import Watermark
from app.imaging.options import Options, Rectangle
from app.imaging.output import Output
from app.imaging.planning import drawing, limits
from app.imaging.planning.geometry import Layout, lay_out_all, source_region
from app.imaging.planning.orientation import UPRIGHT
from app.imaging.planning.output_format import chosen_format
from app.imaging.planning.spec import JobSpec
from app.imaging.readers.base import Data, DecodeContext, DecodeHints, Header
from app.imaging.readers.support import shrinking
from app.imaging.steps import Picture, finish
from app.imaging.stopwatch import Stopwatch
from app.settings import Settings
from kernels.device.queue import AnyImage
from kernels.dispatch.dispatcher import Dispatcher
from kernels.dispatch.selection import Backends

# Smaller images decode in a millisecond or two. They are also sharper, so they would lose the most.
_MIN_DRAFTED_PIXELS = 500_000


class Pipeline:
    def __init__(self, backends: Backends, settings: Settings) -> None:
        self.backends = backends
        self.watermark: Watermark | None = None
        self._settings = settings

    def watermark_for(self, options: Options) -> Watermark | None:
        if options.watermark and not self.watermark:
            raise ParameterError("watermark needs an image. Name one in FOURTAP_WATERMARK.")
        return self.watermark if options.watermark else None

    def identify(self, data: Data) -> InputFile:
        return identify(data, self._settings.input_formats)

    def prepare(self, file: InputFile, options: Options, runner: Runner = IN_PROCESS) -> JobSpec:
        self.watermark_for(options)
        settings, credits = self._settings, options.metadata == "copyright"
        image = InputImage.open(file, runner, options.animated, credits, options.page)
        header = image.header
        asks_to_animate, animated = options.animated, header.is_animation and header.frames > 1
        orientation = header.orientation if options.orient or not header.turns_by_exif else UPRIGHT
        orientation = orientation.then(options.rotate, options.flip)
        size = orientation.turned_size(header.stored_width, header.stored_height)
        limits.check_input(*size, header.frames if animated else 1, settings.max_input_pixels)

        region = source_region(*size, options.crop)
        if file.format.is_drawing and not options.crop:
            region = drawing.exact_region(header, orientation)
        layouts = lay_out_all(region, options)
        side = max(side for layout in layouts for side in layout.size)
        format = chosen_format(options, header, animated, side)
        if (format, animated) != (options.format, options.animated):
            options = replace(options, format=format, animated=animated)
        if options.keeps_palette and header.has_palette:
            options = replace(options, palette=256)
        if options.keeps_size:
            options = replace(options, max_bytes=len(file.data))
        hints = _hints(header, orientation.to_stored(region, size), layouts, options)._replace(
            may_use_own_decoder=settings.jpeg_decoder == "auto",
            is_of_animation=asks_to_animate,
            page=options.page,
        )
        spec = JobSpec(image, options, orientation, region, layouts, hints)
        limits.check_output(spec, settings.max_output_pixels)
        if file.format.is_drawing:
            spec = drawing.as_drawn(spec)
            limits.check_input(*spec.header.size, 1, settings.max_input_pixels)
        return spec

    def job(
        self, spec: JobSpec, runner: Runner = IN_PROCESS, stopwatch: Stopwatch | None = None
    ) -> Job:
        dispatcher = Dispatcher(self.backends, spec.is_tiny)
        return Job(
            spec, dispatcher, runner, stopwatch or Stopwatch(), self.watermark_for(spec.options)
        )

    def convert(self, data: Data, options: Options, runner: Runner = IN_PROCESS) -> Iterator[bytes]:
        """Do all of the work for one size. Every refusal comes before the first piece."""
        return produce(self.job(self.prepare(self.identify(data), options, runner), runner))


def produce(job: Job) -> Iterator[bytes]:
    return job.dispatcher.with_fallback(lambda: encode(job, render(job)[0]))


def render(job: Job) -> list[Output[AnyImage]]:
    """Return the finished pixels of each requested size."""
    if job.spec.options.animated:
        return _render_animation(job)
    picture = finish(job, _decode(job))
    credits = job.spec.header.credits
    return [Output([image], profile=picture.profile, credits=credits) for image in picture.images]


def _hints(
    header: Header, stored: Rectangle, layouts: tuple[Layout, ...], options: Options
) -> DecodeHints:
    # Sharpening would bring out the errors that shrinking on load leaves.
    may_draft = (
        options.draft and options.align == "center" and not (options.linear or options.sharpen)
    )
    if may_draft and options.method in shrinking.METHODS and header.pixels >= _MIN_DRAFTED_PIXELS:
        ratio = min(e.span / e.length for layout in layouts for e in (layout.x, layout.y))
        return DecodeHints(stored, options.method, float(ratio))
    return DecodeHints(stored)


def _decode(job: Job) -> Picture:
    spec = job.spec
    context = DecodeContext(job.runner.checkpoint, job.dispatcher)
    with job.stopwatch.stage("decode"):
        region = spec.input.read(spec.hints._replace(rows=needed_rows(spec)), job.runner, context)
    return Picture([region.pixels], region.profile, region.placement)


def _render_animation(job: Job) -> list[Output[AnyImage]]:
    header, picture, profile = job.spec.header, Picture([], None), None
    frames = job.spec.input.animation(job.runner, DecodeContext(job.runner.checkpoint))
    results, delays = [], list[float]()
    while True:
        with job.stopwatch.stage("decode"):
            frame = next(frames, None)
        if frame is None:
            break
        profile = profile if delays else frame.profile
        pixels = frame.pixels.view()
        pixels.flags.writeable = False  # The next frame is drawn over these pixels.
        picture = finish(job, Picture([pixels], profile, layouts=picture.layouts))
        results.append(job.dispatcher.on_host(picture.images))
        delays.append(frame.delay)
    return [
        Output(list(images), tuple(delays), header.plays, picture.profile, header.credits)
        for images in zip(*results, strict=True)
    ]
