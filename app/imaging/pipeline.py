"""From an uploaded file to encoded outputs.

`prepare` reads only the header and makes every refusal that it can; `render` and `encode` then
do the pixel work.
"""

from collections.abc import Iterator
from functools import partial

from app.errors import InputTooLargeError, OutputTooLargeError
from app.helpers.runner import IN_PROCESS, Runner
from app.imaging import readers, writers
from app.imaging.draft import choose_draft
from app.imaging.geometry import lay_out, source_region
from app.imaging.options import MAX_SIDE, Options
from app.imaging.readers.jpeg import Jpeg
from app.imaging.resample import stored_plans
from app.imaging.steps import Job, Picture, finished
from app.imaging.stopwatch import Stopwatch
from app.imaging.task import Task
from app.settings import Settings
from kernels.device.queue import Image
from kernels.run import Run
from kernels.selection import Resizer


class Pipeline:
    def __init__(self, resizer: Resizer, settings: Settings) -> None:
        self.resizer = resizer
        self._max_input_pixels = settings.max_input_pixels
        self._max_output_pixels = settings.max_output_pixels
        self._uses_our_jpeg_decoder = settings.jpeg_decoder == "auto"

    def prepare(self, data: bytes, options: Options, runner: Runner = IN_PROCESS) -> Task:
        source = readers.probe(data, runner)
        self._check_input(*source.size)
        region = source_region(*source.size, options.crop)
        layouts = tuple(lay_out(region, size, options) for size in options.sizes)
        stored = source.orientation.to_stored(region, source.size)
        draft = choose_draft(source, stored, layouts, options, self._uses_our_jpeg_decoder)
        task = Task(source, options, region, layouts, draft)
        self._check_output(task)
        return task

    def job(
        self, task: Task, runner: Runner = IN_PROCESS, stopwatch: Stopwatch | None = None
    ) -> Job:
        run = Run(self.resizer, ends_as_png=task.options.format == "png")
        return Job(task, run, runner, stopwatch or Stopwatch())

    def convert(
        self, data: bytes, options: Options, runner: Runner = IN_PROCESS
    ) -> Iterator[bytes]:
        """All of it, for one size. Every refusal comes before the first piece."""
        return self.produce(self.job(self.prepare(data, options, runner), runner))

    def produce(self, job: Job) -> Iterator[bytes]:
        return job.run.guarded(lambda: encode(job, render(job)[0]))

    def _check_input(self, width: int, height: int) -> None:
        if max(width, height) > MAX_SIDE or width * height > self._max_input_pixels:
            raise InputTooLargeError(
                f"The image is {width}x{height}; the limit is {self._max_input_pixels:,} pixels "
                f"(FOURTAP_MAX_INPUT_PIXELS) and {MAX_SIDE:,} a side. Send a smaller one."
            )

    def _check_output(self, task: Task) -> None:
        for width, height in (layout.size for layout in task.layouts):
            if max(width, height) > task.format.max_side:
                raise OutputTooLargeError(
                    f"The output would be {width}x{height}; {task.options.format} takes at most "
                    f"{task.format.max_side} pixels a side. Ask for a smaller size"
                    + (" or for png." if max(width, height) <= MAX_SIDE else ".")
                )
        if task.output_pixels > self._max_output_pixels:
            raise OutputTooLargeError(
                f"The output would have {task.output_pixels:,} pixels; the limit is "
                f"{self._max_output_pixels:,} (FOURTAP_MAX_OUTPUT_PIXELS). Ask for a smaller size."
            )


def render(job: Job) -> list[Image]:
    """Gives the finished pixels of each output."""
    return finished(job, _decode(job))


def encode(job: Job, image: Image) -> Iterator[bytes]:
    with job.stopwatch.stage("encode"):
        for piece in writers.write(image, job.task.options, job.run, job.runner):
            job.runner.checkpoint()
            yield piece


def _decode(job: Job) -> Picture:
    source, draft = job.task.source, job.task.draft
    with job.stopwatch.stage("decode"):
        if not isinstance(source, Jpeg):
            return Picture.of(*readers.decode(source, job.runner))
        if source.scan and draft.ours:
            plans = partial(stored_plans, job.task, len(source.scan.components), draft.ours)
            image = job.run.decode_jpeg(source.scan, draft.ours, plans)
            if image is not None:
                return Picture.of(image, source.profile(), draft.ours)
        return Picture.of(*readers.decode_shrunk(source, draft.library), draft.library)
