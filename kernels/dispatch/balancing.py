"""Sends each job where it would finish first, given the work that is there already."""

import threading
import time
from collections.abc import Callable, Hashable
from typing import NamedTuple

THREADS_FOR_A_GPU = 2
"""The extra threads for a GPU: one waits for the device while the other prepares its job."""

_LEARNING_RATE = 0.25
_MAX_SURPRISE = 4
# A side that is never chosen is never timed, so now and then a close second gets a job.
_TRIAL_EVERY, _CLOSE = 50, 1.5


class Assignment(NamedTuple):
    kind: Hashable
    on_gpu: bool
    estimate: float
    """The corrected estimate of its time, in seconds."""
    correction: float
    start: float
    was_crowded_out: bool
    """Whether an idle GPU would have had it."""


class Balancer:
    """Chooses the CPU or the GPU for each job, and corrects its estimates from real timings."""

    def __init__(
        self,
        clock: Callable[[], float] = time.perf_counter,
        cpu_clock: Callable[[], float] = time.thread_time,
    ) -> None:
        self.cores = 1
        self.load: Callable[[], tuple[int, int]] = lambda: (1, 0)
        """Returns the number of running jobs, including the one that asks, and of waiting ones."""
        self._clock, self._cpu_clock = clock, cpu_clock
        self._corrections: dict[tuple[Hashable, bool], float] = {}
        self._on_gpu: list[Assignment] = []
        self._gpu_free_since = 0.0
        self._asked = 0
        self._lock = threading.Lock()

    def book(self, kind: Hashable, cpu_seconds: float, gpu_seconds: float) -> Assignment:
        running, waiting = self.load()
        with self._lock:
            corrections = [self._corrections.get((kind, side), 1) for side in (False, True)]
            cpu = max(cpu_seconds, 1e-5) * corrections[False]
            gpu = max(gpu_seconds, 1e-5) * corrections[True]
            on_gpu = self._prefers_gpu(cpu, gpu, max(running - 1 - len(self._on_gpu), 0), waiting)
            self._asked += 1
            is_trial = self._asked % _TRIAL_EVERY == 0 and max(cpu, gpu) < _CLOSE * min(cpu, gpu)
            on_gpu ^= is_trial and running == 1
            start = self._clock() if on_gpu else self._cpu_clock()
            was_crowded_out = not on_gpu and gpu < cpu and running > 1
            estimate = gpu if on_gpu else cpu
            assignment = Assignment(
                kind, on_gpu, estimate, corrections[on_gpu], start, was_crowded_out
            )
            self._on_gpu += [assignment] * on_gpu
        return assignment

    def end(self, assignment: Assignment, is_complete: bool = True) -> None:
        """End an assignment, on the thread that made it. Only a complete job's time counts."""
        with self._lock:
            if assignment.on_gpu:
                self._on_gpu.remove(assignment)
                seconds = self._clock() - max(assignment.start, self._gpu_free_since)
                self._gpu_free_since = self._clock()
            else:
                seconds = self._cpu_clock() - assignment.start
            if is_complete:
                key = assignment.kind, assignment.on_gpu
                # Others may have corrected the estimate since, and must not be counted twice.
                found = assignment.correction * min(seconds / assignment.estimate, _MAX_SURPRISE)
                known = self._corrections.get(key, 1)
                self._corrections[key] = known + _LEARNING_RATE * (found - known)

    def _prefers_gpu(self, cpu: float, gpu: float, on_cores: int, waiting: int) -> bool:
        on_gpu = gpu + sum(assignment.estimate for assignment in self._on_gpu)
        on_cpu = cpu * max(1, (on_cores + 1) / self.cores)
        # While jobs wait, an idle side helps if it is done before both together would end them all.
        jobs = on_cores + len(self._on_gpu) + waiting + 1
        all_done = jobs / (self.cores / cpu + 1 / gpu) if waiting else 0
        if not self._on_gpu and gpu <= all_done:
            return True
        return on_gpu < on_cpu and not (on_cores < self.cores and cpu <= all_done)
