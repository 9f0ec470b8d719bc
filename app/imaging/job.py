"""The context that one request's pixel work passes from step to step."""

from collections.abc import Callable

from app.helpers.runner import Runner
from app.imaging.operations.watermark import Watermark
from app.imaging.planning.spec import JobSpec
from app.imaging.stopwatch import Stopwatch
from kernels.dispatch.dispatcher import Dispatcher


class Job:
    """The state of one request while its pixels are processed."""

    def __init__(
        self,
        spec: JobSpec,
        dispatcher: Dispatcher,
        runner: Runner,
        stopwatch: Stopwatch,
        watermark: Watermark | None = None,
    ) -> None:
        self.spec = self.first_spec = spec
        self.dispatcher, self.runner, self.stopwatch = dispatcher, runner, stopwatch
        self.watermark = watermark
        self.reserve: Callable[[JobSpec], None] = lambda _spec: None
        """Raises unless the job has the memory for a spec. The service sets this."""

    def replan(self, spec: JobSpec) -> None:
        if spec.peak_bytes > self.first_spec.peak_bytes:
            self.reserve(spec)
        self.spec = spec
