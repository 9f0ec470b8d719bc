"""Turns an uploaded file into encoded outputs.

`prepare` reads only the header, and makes every refusal that the header allows. `render` and
`encode` then do the pixel work.
"""

from collections.abc import Iterator

from app.errors import ParameterError
from app.helpers.runner import IN_PROCESS, Runner
from app.imaging import replanning
from app.imaging.encoding import encode
from app.imaging.job import Job
from app.imaging.loading.input_file import InputFile, identify
from app.imaging.loading.input_image import InputImage
from app.imaging.operations.resample import needed_rows
from app.imaging.operations.watermark import Watermark
from app.imaging.options import Options
from app.imaging.output import Output
from app.imaging.planning import planner
from app.imaging.planning.spec import JobRequest, JobSpec, PixelLimits
from app.imaging.readers.base import Data, DecodeContext, DecodedRegion, Frame, Placement
from app.imaging.steps import Picture, finish
from app.imaging.stopwatch import Stopwatch
from app.settings import Settings
from kernels.device.queue import AnyImage
from kernels.dispatch.dispatcher import Dispatcher
from kernels.dispatch.selection import Backends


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
        limits = PixelLimits(settings.max_input_pixels, settings.max_output_pixels)
        return planner.plan(JobRequest(image, options, limits, settings.jpeg_decoder == "auto"))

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
    job.spec = job.first_spec  # Work that starts again must take the same course.
    if job.spec.options.animated:
        return _render_animation(job)
    picture = finish(job, _still(job))
    credits = job.spec.header.credits
    return [Output([image], profile=picture.profile, credits=credits) for image in picture.images]


def _still(job: Job) -> Picture:
    region = replanning.decode_trimmed(job, _decode) if job.spec.is_untrimmed else _decode(job)
    return Picture([region.pixels], region.profile, region.placement)


def _decode(job: Job) -> DecodedRegion:
    spec, context = job.spec, DecodeContext(job.runner.checkpoint, job.dispatcher)
    with job.stopwatch.stage("decode"):
        return spec.input.read(spec.hints._replace(rows=needed_rows(spec)), job.runner, context)


def _frames(job: Job) -> Iterator[Frame]:
    frames = job.spec.input.animation(job.runner, DecodeContext(job.runner.checkpoint))
    while True:
        with job.stopwatch.stage("decode"):
            frame = next(frames, None)
        if frame is None:
            return
        job.runner.checkpoint()
        yield frame


def _render_animation(job: Job) -> list[Output[AnyImage]]:
    if job.spec.is_untrimmed:
        replanning.trim(job, (frame.pixels for frame in _frames(job)), Placement())
    header, profile = job.spec.header, None
    results, delays = [], list[float]()
    for frame in _frames(job):
        profile = profile if delays else frame.profile
        pixels = frame.pixels.view()
        pixels.flags.writeable = False  # The next frame is drawn over these pixels.
        picture = finish(job, Picture([pixels], profile))
        results.append(job.dispatcher.on_host(picture.images))
        delays.append(frame.delay)
    return [
        Output(list(images), tuple(delays), header.plays, picture.profile, header.credits)
        for images in zip(*results, strict=True)
    ]
