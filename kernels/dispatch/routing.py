"""Decides whether a job runs on the GPU, and corrects its estimates from real timings."""

import threading
import time
from collections import defaultdict, deque
from collections.abc import Callable, Hashable
from typing import NamedTuple

from kernels.dispatch.timings import Costs

GPU_STAGES = ("auto", "all", "resize")

THREADS_FOR_A_GPU = 2
"""The extra threads for a GPU: one waits for the device while the other prepares its job."""

_REMEMBERED_TIMINGS = 4
# A side that is never chosen is never timed, so it gets a lone job for this share of the time.
_PROBING_SHARE = 0.02
_MIN_SECONDS = 1e-5


class Assignment(NamedTuple):
    kind: Hashable
    on_gpu: bool
    was_crowded_out: bool
    """Whether an idle GPU would have had it."""
    predicted: Costs
    jobs_ahead: int
    start: float
    cpu_start: float


class _History:
    """How the latest jobs of one kind compared with their predictions."""

    def __init__(self) -> None:
        self.ratios = {side: deque([1.0], _REMEMBERED_TIMINGS) for side in Costs._fields}
        self.seconds_since_probe = 0.0

    def corrected(self, predicted: Costs) -> Costs:
        """Use the best recent timing, as a disturbance can only make a job slower."""
        sides = predicted._asdict().items()
        return Costs(*(seconds * min(self.ratios[side]) for side, seconds in sides))


class Router:
    """Uses the GPU where that saves host CPU time, unless the cores would finish the job first."""

    def __init__(
        self,
        clock: Callable[[], float] = time.perf_counter,
        cpu_clock: Callable[[], float] = time.thread_time,
    ) -> None:
        self.cores = 1
        self.jobs: Callable[[], int] = lambda: 1
        """Returns the number of running and waiting jobs, including the one that asks."""
        self._clock, self._cpu_clock = clock, cpu_clock
        self._histories: defaultdict[Hashable, _History] = defaultdict(_History)
        self._jobs_on_gpu = 0
        self._lock = threading.Lock()

    def assign(self, kind: Hashable, predicted: Costs) -> Assignment:
        predicted = Costs(*(max(seconds, _MIN_SECONDS) for seconds in predicted))
        with self._lock:
            history, ahead, jobs = self._histories[kind], self._jobs_on_gpu, self.jobs()
            cpu, gpu, host = history.corrected(predicted)
            has_thread = ahead < THREADS_FOR_A_GPU  # Taking another would leave a core idle.
            backlog = max((jobs - ahead) / self.cores, 1)
            on_gpu = has_thread and host < cpu and (ahead + 1) * gpu < backlog * cpu
            was_crowded_out = not on_gpu and max(host, gpu) < cpu
            chosen, other = (gpu, cpu) if on_gpu else (cpu, gpu)
            history.seconds_since_probe += chosen
            if jobs == 1 and history.seconds_since_probe * _PROBING_SHARE >= other:
                on_gpu, history.seconds_since_probe = not on_gpu, 0
            self._jobs_on_gpu += on_gpu
        clocks = self._clock(), self._cpu_clock()
        return Assignment(kind, on_gpu, was_crowded_out, predicted, ahead, *clocks)

    def end(self, assignment: Assignment, is_complete: bool = True) -> None:
        """End an assignment, on the thread that made it. Only a complete job's time counts."""
        cpu_seconds = self._cpu_clock() - assignment.cpu_start
        own_seconds = (self._clock() - assignment.start) / (1 + assignment.jobs_ahead)
        measured = {"gpu": own_seconds, "host": cpu_seconds}
        with self._lock:
            self._jobs_on_gpu -= assignment.on_gpu
            if is_complete:
                ratios = self._histories[assignment.kind].ratios
                for side, seconds in (
                    measured if assignment.on_gpu else {"cpu": cpu_seconds}
                ).items():
                    ratios[side].append(seconds / getattr(assignment.predicted, side))
