"""From an uploaded file to encoded outputs.

`prepare` reads only the header and makes every refusal that it can; `render` and `encode` then
do the pixel work.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from app.helpers.runner import IN_PROCESS, Runner
from app.imaging import limits, readers, writers
from app.imaging.draft import choose_draft
from app.imaging.geometry import lay_out, source_region
from app.imaging.options import Options
from app.imaging.orientation import UPRIGHT
from app.imaging.output import Output
from app.imaging.output_format import chosen_format
from app.imaging.readers.jpeg import Jpeg
from app.imaging.resample import stored_plans
from app.imaging.steps import Job, Picture, finish
from app.imaging.stopwatch import Stopwatch
from app.imaging.task import Task
from app.settings import Settings
from kernels.device.queue import Image
from kernels.run import Run
from kernels.selection import Resizer


class Pipeline:
    def __init__(self, resizer: Resizer, settings: Settings) -> None:
        self.resizer = resizer
        self._settings = settings

    def prepare(self, data: bytes, options: Options, runner: Runner = IN_PROCESS) -> Task:
        settings = self._settings
        source = readers.probe(data, runner, options.animated, options.metadata == "copyright")
        animated = source.is_animation and source.frames > 1
        stored_size = source.stored_width, source.stored_height
        orientation = source.orientation if options.orient or not source.turns_by_exif else UPRIGHT
        orientation = orientation.then(options.rotate, options.flip)
        size = orientation.turned_size(*stored_size)
        limits.check_input(*size, source.frames if animated else 1, settings.max_input_pixels)

        region = source_region(*size, options.crop)
        layouts = tuple(lay_out(region, wanted, options) for wanted in options.sizes)
        side = max(side for layout in layouts for side in layout.size)
        format = chosen_format(options.format, source, options.accepts_webp, animated, side)
        options = replace(options, format=format, animated=animated)
        stored = orientation.to_stored(region, size)
        draft = choose_draft(source, stored, layouts, options, settings.jpeg_decoder == "auto")
        task = Task(source, options, orientation, region, stored, layouts, draft)
        limits.check_output(task, settings.max_output_pixels)
        return task

    def job(
        self, task: Task, runner: Runner = IN_PROCESS, stopwatch: Stopwatch | None = None
    ) -> Job:
        return Job(
            task, Run(self.resizer, writers.streams(task.options)), runner, stopwatch or Stopwatch()
        )

    def convert(
        self, data: bytes, options: Options, runner: Runner = IN_PROCESS
    ) -> Iterator[bytes]:
        """All of it, for one size. Every refusal comes before the first piece."""
        return produce(self.job(self.prepare(data, options, runner), runner))


def produce(job: Job) -> Iterator[bytes]:
    return job.run.guarded(lambda: encode(job, render(job)[0]))


def render(job: Job) -> list[Output[Image]]:
    """One for each size."""
    if job.task.options.animated:
        return _render_animation(job)
    picture = finish(job, _decode(job))
    credits = job.task.source.credits
    return [Output([image], profile=picture.profile, credits=credits) for image in picture.images]


def encode(job: Job, output: Output[Image]) -> Iterator[bytes]:
    with job.stopwatch.stage("encode"):
        for piece in writers.write(output, job.task.options, job.run, job.runner):
            job.runner.checkpoint()
            yield piece


def _decode(job: Job) -> Picture:
    task, source = job.task, job.task.source
    with job.stopwatch.stage("decode"):
        if not isinstance(source, Jpeg):
            pixels, profile = readers.decode(source, job.runner)
            return Picture([pixels], profile)
        if source.scan and (shrink := task.draft.ours):
            channels = len(source.scan.components)
            plans = partial(stored_plans, task, task.layouts, task.options, channels, shrink)
            image = job.run.decode_jpeg(source.scan, shrink, plans)
            if image is not None:
                return Picture([image], source.profile(), shrink)
        pixels, profile = readers.decode_shrunk(source, task.draft.library)
        return Picture([pixels], profile, task.draft.library)


def _render_animation(job: Job) -> list[Output[Image]]:
    source, picture = job.task.source, Picture([], None)
    frames, results, delays = readers.animation(source, job.runner), [], []
    while True:
        with job.stopwatch.stage("decode"):
            frame = next(frames, None)
        if frame is None:
            break
        # A copy if it is to be converted in place, as the next frame is drawn over it.
        pixels = frame.pixels.copy() if frame.profile else frame.pixels
        picture = finish(job, Picture([pixels], frame.profile, layouts=picture.layouts))
        results.append(job.run.on_host(picture.images))
        delays.append(frame.delay)
    return [
        Output(list(images), tuple(delays), source.plays, picture.profile, source.credits)
        for images in zip(*results, strict=True)
    ]
