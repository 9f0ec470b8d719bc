"""Real jobs on the cores, beside a simulated device that takes a set time for each, in turn."""

import threading
import time
from collections.abc import Callable, Sequence
from functools import partial

from app.commands.throughput import jobs_a_second
from app.resources import usable_cpus
from app.settings import Settings
from app.startup import open_pipeline
from benchmarks.measure import race
from benchmarks.report import Section, Target, table
from benchmarks.speed.features import convert
from benchmarks.workloads import Workload
from kernels.dispatch.routing import THREADS_FOR_A_GPU, Router
from kernels.dispatch.timings import Costs

_SECONDS, _CLIENTS_A_CORE, _LONE_JOBS = 4, 16, 20
_DEVICES = {"Slow": 3, "Equal": 1, "Fast": 0.25}


def run(workloads: Sequence[Workload]) -> Section:
    photo = max(workloads, key=lambda each: ("JPEG" in each.label, len(each.data)))
    job = partial(convert, open_pipeline(Settings(backend="native")), photo.data, "width=320")
    cpu_seconds, rows, shares = race({"": job}, 9)[""] / 1000, [], []
    for name, factor in _DEVICES.items():
        alone = _rate(job, None)
        device, used = _Device(job, cpu_seconds, factor * cpu_seconds), 1 / (factor * cpu_seconds)
        lone = sum(device.routed() for _ in range(_LONE_JOBS))
        together = _rate(device.routed, device.router)
        shares.append(100 * together / (alone + used))
        rates = (f"{rate:.0f}" for rate in (alone, used, together))
        rows.append([name, *rates, f"{shares[-1]:.0f}%", f"{lone} of {_LONE_JOBS}"])
    heading = ["Simulated device", "Cores alone", "It alone", "Together", "Of the sum"]
    return Section(
        table([*heading, "Lone jobs that it got"], rows),
        [Target("Simulated: jobs a second, of the sum, at worst", min(shares), 90, unit="%")],
    )


class _Device:
    def __init__(self, job: Callable[[], object], cpu_seconds: float, own_seconds: float) -> None:
        self.router = Router()
        self._job, self._seconds = job, (cpu_seconds, own_seconds)
        self._free_at, self._lock = 0.0, threading.Lock()

    def routed(self) -> bool:
        assignment = self.router.assign("job", Costs(*self._seconds, host=0))
        if assignment.on_gpu:
            with self._lock:
                done = self._free_at = max(self._free_at, time.perf_counter()) + self._seconds[1]
            time.sleep(max(done - time.perf_counter(), 0))
        else:
            self._job()
        self.router.end(assignment)
        return assignment.on_gpu


def _rate(job: Callable[[], object], router: Router | None) -> float:
    if router:
        router.cores, router.jobs = usable_cpus(), lambda: _CLIENTS_A_CORE * usable_cpus()
    return jobs_a_second(job, usable_cpus() + THREADS_FOR_A_GPU * bool(router), _SECONDS)
