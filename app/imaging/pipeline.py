"""From an uploaded file to encoded outputs.

`prepare` reads only the header and makes every refusal that it can; `render` and `encode` then
do the pixel work.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from app.errors import FourtapError
from app.helpers.runner import IN_PROCESS, CrashError, Runner
from app.imaging import cpu_time, drawing, limits, memory, plain, writers
from app.imaging.formats import DRAWINGS
from app.imaging.geometry import Layout, lay_out_all, source_region
from app.imaging.options import Options, Rectangle
from app.imaging.orientation import UPRIGHT
from app.imaging.original import Original
from app.imaging.output import Output
from app.imaging.output_format import chosen_format
from app.imaging.readers import shrinking
from app.imaging.readers.sniff import check_format
from app.imaging.readers.source import Data, Header, Host, Need
from app.imaging.resample import needed_rows, stored_plans
from app.imaging.steps import Job, Picture, finish
from app.imaging.stopwatch import Stopwatch
from app.imaging.task import Task
from app.settings import Settings
from kernels.device.queue import Image
from kernels.run import Run
from kernels.samples import Pixels
from kernels.selection import Resizer

# Smaller images decode in a millisecond or two, and being sharper, lose the most.
_LEAST_DRAFTED_PIXELS = 500_000


class Pipeline:
    def __init__(self, resizer: Resizer, settings: Settings) -> None:
        self.resizer = resizer
        self._settings = settings

    def prepare(
        self,
        data: Data,
        options: Options,
        runner: Runner = IN_PROCESS,
        is_plain: bool | None = None,
    ) -> Task:
        """`is_plain` is given by a caller that has looked already."""
        settings, credits = self._settings, options.metadata == "copyright"
        check_format(data, settings.input_formats)
        is_plain = plain.is_plain_file(data) if is_plain is None else is_plain
        original = Original.open(data, is_plain, runner, options.animated, credits, options.page)
        source = original.header
        asks_to_animate, animated = options.animated, source.is_animation and source.frames > 1
        stored_size = source.stored_width, source.stored_height
        orientation = source.orientation if options.orient or not source.turns_by_exif else UPRIGHT
        orientation = orientation.then(options.rotate, options.flip)
        size = orientation.turned_size(*stored_size)
        limits.check_input(*size, source.frames if animated else 1, settings.max_input_pixels)

        region = source_region(*size, options.crop)
        layouts = lay_out_all(region, options)
        side = max(side for layout in layouts for side in layout.size)
        format = chosen_format(options, source, animated, side)
        if (format, animated) != (options.format, options.animated):
            options = replace(options, format=format, animated=animated)
        need = _need(source, orientation.to_stored(region, size), layouts, options)
        need = need._replace(
            may_use_own_decoder=settings.jpeg_decoder == "auto",
            is_of_animation=asks_to_animate,
            page=options.page,
        )
        task = Task(original, options, orientation, region, layouts, need)
        limits.check_output(task, settings.max_output_pixels)
        if source.format in DRAWINGS:
            task = drawing.as_drawn(task)
            limits.check_input(*task.header.size, 1, settings.max_input_pixels)
        return task

    def job(
        self, task: Task, runner: Runner = IN_PROCESS, stopwatch: Stopwatch | None = None
    ) -> Job:
        return Job(
            task, Run(self.resizer, writers.streams(task.options)), runner, stopwatch or Stopwatch()
        )

    def convert(self, data: Data, options: Options, runner: Runner = IN_PROCESS) -> Iterator[bytes]:
        """All of it, for one size. Every refusal comes before the first piece."""
        return produce(self.job(self.prepare(data, options, runner), runner))


def produce(job: Job) -> Iterator[bytes]:
    return job.run.guarded(lambda: encode(job, render(job)[0]))


def render(job: Job) -> list[Output[Image]]:
    """One for each size."""
    if job.task.options.animated:
        return _render_animation(job)
    picture = finish(job, _decode(job))
    credits = job.task.header.credits
    return [Output([image], profile=picture.profile, credits=credits) for image in picture.images]


def encode(job: Job, output: Output[Image]) -> Iterator[bytes]:
    options, (height, width, _) = job.task.options, output.frames[0].shape
    runner = IN_PROCESS if plain.is_plain_output(options) else job.runner

    def call(write: writers.Write, pixels: Output[Pixels], quality: int) -> bytes:
        job.runner.checkpoint()
        estimate = memory.writing_bytes(options, (width + 64) * (height + 64), len(pixels.frames))
        runner.expect(cpu_time.encoding_seconds(options.format, width * height, len(pixels.frames)))
        try:
            return runner.call(
                memory.allowance("encoder", estimate), write, pixels, options, quality
            )
        except CrashError as ending:
            raise FourtapError(f"The {options.format} encoder crashed ({ending}).") from None

    with job.stopwatch.stage("encode"):
        for piece in writers.write(output, options, job.run, call):
            job.runner.checkpoint()
            yield piece


def _need(source: Header, stored: Rectangle, layouts: tuple[Layout, ...], options: Options) -> Need:
    # Sharpening would bring out what a shortcut hides.
    may_draft = (
        options.draft and options.align == "center" and not (options.linear or options.sharpen)
    )
    if may_draft and options.method in shrinking.METHODS and source.pixels >= _LEAST_DRAFTED_PIXELS:
        ratio = min(e.span / e.length for layout in layouts for e in (layout.x, layout.y))
        return Need(stored, options.method, float(ratio))
    return Need(stored)


def _decode(job: Job) -> Picture:
    task = job.task
    plans = partial(stored_plans, task, task.layouts, task.options)
    with job.stopwatch.stage("decode"):
        part = task.original.read(
            task.need._replace(rows=needed_rows(task)),
            job.runner,
            Host(job.runner.checkpoint, job.run, plans),
        )
    return Picture([part.pixels], part.profile, part.place)


def _render_animation(job: Job) -> list[Output[Image]]:
    source, picture, profile = job.task.header, Picture([], None), None
    frames = job.task.original.animation(job.runner, Host(job.runner.checkpoint))
    results, delays = [], list[float]()
    while True:
        with job.stopwatch.stage("decode"):
            frame = next(frames, None)
        if frame is None:
            break
        profile = profile if delays else frame.profile
        pixels = frame.pixels.view()
        pixels.flags.writeable = False  # as the next frame is drawn over it
        picture = finish(job, Picture([pixels], profile, layouts=picture.layouts))
        results.append(job.run.on_host(picture.images))
        delays.append(frame.delay)
    return [
        Output(list(images), tuple(delays), source.plays, picture.profile, source.credits)
        for images in zip(*results, strict=True)
    ]
