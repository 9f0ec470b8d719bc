"""The context that one request's pixel work passes from step to step."""

from dataclasses import dataclass

from app.helpers.runner import Runner
from app.imaging.operations.watermark import Watermark
from app.imaging.planning.spec import JobSpec
from app.imaging.stopwatch import Stopwatch
from kernels.dispatch.dispatcher import Dispatcher


@dataclass(frozen=True)
class Job:
    """The state of one request while its pixels are processed."""

    spec: JobSpec
    dispatcher: Dispatcher
    runner: Runner
    stopwatch: Stopwatch
    watermark: Watermark | None = None
