"""Prometheus metrics. With several workers, prometheus-client sums them through shared files."""

import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, generate_latest
from prometheus_client.multiprocess import MultiProcessCollector

from app.errors import SettingsError
from app.scheduling.scheduler import Scheduler
from kernels import BACKENDS
from kernels.dispatch.routing import SKIP_REASONS, STAGES
from kernels.errors import DeviceError, DeviceLostError, DeviceMemoryError

SHARED_FOLDER = "PROMETHEUS_MULTIPROC_DIR"

_SHARED_FILE_BYTES = 128 << 10  # This is over twice what all our labels need.
_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30)
_FALLBACK_REASONS = {
    DeviceMemoryError: "out_of_memory",
    DeviceLostError: "device_lost",
    DeviceError: "error",
}
_STOP_REASONS = ("overdue", "timeout", "client_gone", "evicted", "crash")


def fallback_reason(failure: DeviceError) -> str:
    return _FALLBACK_REASONS[type(failure)]


def reserve_shared_files(folder: str, pid: int) -> None:
    """Write out the files in which prometheus-client will keep this process's values.

    The library would map sparse files, and on a full disk the first write to a page would then kill
    the process with SIGBUS.
    """
    try:
        for kind in ("counter", "histogram", "gauge_livesum"):
            with suppress(FileExistsError), open(Path(folder, f"{kind}_{pid}.db"), "xb") as file:
                file.write(bytes(_SHARED_FILE_BYTES))
    except OSError as error:
        raise SettingsError(
            "Several workers share their metrics through files in TMPDIR, which cannot be "
            f"written ({error.strerror}). Make room there, or choose another TMPDIR."
        ) from None


@cache
def _child(metric: Any, *labels: str) -> Any:
    return metric.labels(*labels)


class Metrics:
    def __init__(self) -> None:
        if folder := os.environ.get(SHARED_FOLDER):
            reserve_shared_files(folder, os.getpid())
        self._registry = CollectorRegistry()
        self._requests = self._counter("requests", "Requests answered.", "route", "status")
        self._fallbacks = self._counter("gpu_fallbacks", "Resizes handed to the CPU.", "reason")
        self._skipped = self._counter("gpu_skipped", "Stages left to the CPU.", "reason")
        self._gpu_stages = self._counter("gpu_stages", "Stages that ran on a GPU.", "stage")
        self._durations = self._histogram("request_seconds", "Whole requests.", "route")
        self._stages = self._histogram("stage_seconds", "Stages of a request.", "stage")
        self._backend = self._gauge("backend", "Worker processes on each backend.", "backend")
        self._places = self._gauge("places", "Queue slots: the concurrency plus the queue.")
        self._taken = self._gauge("places_taken", "Requests uploading, waiting or running.")
        self._queued = self._gauge("queue_depth", "Queue slots taken beyond the concurrency.")
        self._budget = self._gauge("memory_budget_bytes", "The memory budget.")
        self._reserved = self._gauge(
            "memory_reserved_bytes", "The part of the budget that requests hold."
        )
        self._stuck = self._gauge("work_overdue", "Jobs still running past their deadline.")
        self._stopped = self._counter("work_stopped", "Work that was overdue, or killed.", "reason")
        self._overruns = self._counter(
            "overruns", "Requests slower than their size allows.", "allowance"
        )
        self._overrunning = self._gauge("overrunning", "Requests that are overrunning now.")
        self._helpers = self._gauge("helpers", "Helper processes.")
        self._idle = self._gauge("helpers_idle_bytes", "What idle helpers hold of the budget.")
        self._template = self._gauge("template_bytes", "What the helpers' template holds of it.")
        for allowance in ("cpu", "transfer"):
            self._overruns.labels(allowance)
        for stage in STAGES:
            self._gpu_stages.labels(stage)
        for reason in SKIP_REASONS:
            self._skipped.labels(reason)
        for reason in _STOP_REASONS:
            self._stopped.labels(reason)
        for reason in _FALLBACK_REASONS.values():
            self._fallbacks.labels(reason)

    def record_request(
        self, route: str, status: str, seconds: float, stages: Mapping[str, float]
    ) -> None:
        _child(self._requests, route, status).inc()
        _child(self._durations, route).observe(seconds)
        for stage, stage_seconds in stages.items():
            _child(self._stages, stage).observe(stage_seconds)

    def record_fallback(self, failure: DeviceError) -> None:
        self._fallbacks.labels(fallback_reason(failure)).inc()

    def record_gpu_stages(self, stages: Iterable[str]) -> None:
        for stage in stages:
            _child(self._gpu_stages, stage).inc()

    def record_skips(self, reason: str, stages: int) -> None:
        _child(self._skipped, reason).inc(stages)

    def record_stop(self, reason: str) -> None:
        self._stopped.labels(reason).inc()

    def record_overrun(self, allowance: str) -> None:
        self._overruns.labels(allowance).inc()

    def record_state(self, scheduler: Scheduler, backend: str) -> None:
        for name in BACKENDS:
            self._backend.labels(name).set(name == backend)
        self._places.set(scheduler.slots.count)
        self._taken.set(scheduler.slots.taken)
        self._queued.set(max(0, scheduler.slots.taken - scheduler.concurrency))
        self._budget.set(scheduler.budget.capacity)
        self._reserved.set(scheduler.budget.used)
        self._stuck.set(sum(ticket.is_overdue for ticket in scheduler.tickets))
        self._overrunning.set(sum(ticket.is_overrunning for ticket in scheduler.tickets))
        self._template.set(scheduler.helpers.template_bytes)
        self._helpers.set(scheduler.helpers.count)
        self._idle.set(scheduler.helpers.idle_bytes)

    def exposition(self) -> bytes:
        if SHARED_FOLDER not in os.environ:
            return generate_latest(self._registry)
        all_workers = CollectorRegistry()
        MultiProcessCollector(all_workers)  # type: ignore[no-untyped-call]
        return generate_latest(all_workers)

    def _counter(self, name: str, help: str, *labels: str) -> Counter:
        return Counter(name, help, labels, "fourtap", registry=self._registry)

    def _histogram(self, name: str, help: str, *labels: str) -> Histogram:
        return Histogram(name, help, labels, "fourtap", registry=self._registry, buckets=_BUCKETS)

    def _gauge(self, name: str, help: str, *labels: str) -> Gauge:
        return Gauge(
            name, help, labels, "fourtap", registry=self._registry, multiprocess_mode="livesum"
        )
