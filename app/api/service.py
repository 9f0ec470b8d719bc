"""Starts, holds and stops the long-lived parts of one service process."""

import asyncio
import faulthandler
import gc
import logging
import os
import signal
import threading
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager, suppress
from functools import cached_property, partial
from types import FrameType

from app import __version__, allocator
from app.api import worker_processes
from app.api.metrics import Metrics
from app.api.warmup import warm_up
from app.helpers.accounting import anonymous_bytes
from app.imaging.pipeline import Pipeline
from app.logs import URL_VARIABLE
from app.resources import usable_cpus
from app.scheduling.scheduler import Scheduler
from app.settings import Settings
from app.startup import (
    backend_warnings,
    check_helpers,
    helper_config,
    load_watermark,
    open_pipeline,
    settings_warnings,
)

logger = logging.getLogger("fourtap")

_POLL_SECONDS = 0.05
_GAUGE_SECONDS = 0.5
_IDLE_SECONDS = 10
_HELPER_IDLE_SECONDS = 20
_GPU_LOST = "gpu-lost"


class Service:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.metrics = Metrics()
        # The settings bound the whole service, so each process takes its share.
        self.scheduler: Scheduler = Scheduler(
            concurrency=-(-settings.concurrency // settings.workers),
            queue=-(-settings.queue // settings.workers),
            timeout_seconds=settings.timeout_seconds,
            config=helper_config(settings, settings.memory_budget_bytes // settings.workers),
            on_stopped=self.metrics.record_stop,
            on_overrun=self.metrics.record_overrun,
            cores=usable_cpus() // settings.workers,
            threads_per_request=settings.threads_per_request,
        )
        self._tasks: set[asyncio.Task[None]] = set()
        self._has_announced = False

    @cached_property
    def _worker(self) -> int:
        return worker_processes.claim_number()

    @cached_property
    def pipeline(self) -> Pipeline:
        """This is made on first use, because CUDA cannot be carried across a fork."""
        with worker_processes.one_at_a_time():  # Concurrent GPU timings would disturb each other.
            pipeline = open_pipeline(self.settings, self._worker)
        pipeline.watermark = load_watermark(self.settings)
        for warning in backend_warnings(pipeline.backends):
            logger.warning(warning)
        self.scheduler.workers.count += pipeline.backends.extra_threads
        return pipeline

    @cached_property
    def sandbox(self) -> str:
        """The sandbox layers of this process's helpers, as a running helper reports them."""
        return check_helpers(self.settings, self.scheduler.helpers, logger.warning)

    @property
    def lacks_its_backend(self) -> bool:
        """Whether the settings require a GPU that has been lost. Only a restart recovers it."""
        return self._has_lost_its_gpu or worker_processes.has_flag(_GPU_LOST)

    @property
    def _has_lost_its_gpu(self) -> bool:
        return self.settings.backend == "cuda" and bool(self.pipeline.backends.gpu_rejection)

    def status(self) -> dict[str, object]:
        backends = self.pipeline.backends
        return {
            "version": __version__,
            "backend": backends.backend.name,
            "backend_detail": backends.backend.detail,
            "unavailable": backends.unavailable,
            "sandbox": self.sandbox,
            "gpu_stages": {
                stage: {"verdict": str(verdict), "timings": verdict.timings()}
                for stage, verdict in (backends.reports if backends.gpu else {}).items()
            },
        }

    def announce(self) -> None:
        """Log that this process has started. Later calls do nothing."""
        if not self._has_announced:
            self._has_announced = True
            own = {"worker": self._worker, "needs_token": bool(self.settings.token)}
            logger.info("started", extra={"facts": self.status() | own})

    def record_request(
        self,
        request_id: str,
        method: str,
        route: str,
        status: object,
        seconds: float,
        stages: Mapping[str, float],
        facts: Mapping[str, object],
    ) -> None:
        self.metrics.record_request(route, str(status), seconds, stages)
        line = {
            "request_id": request_id,
            "method": method,
            "route": route,
            "status": status,
            "ms": round(seconds * 1000, 2),
            **facts,
            "stages_ms": {stage: round(time * 1000, 2) for stage, time in stages.items()},
        }
        if logger.isEnabledFor(logging.INFO):  # `info` would also search the stack for its caller.
            record = logging.LogRecord(logger.name, logging.INFO, "", 0, "request", (), None)
            record.facts = line
            logger.handle(record)

    def record_state(self) -> None:
        self.metrics.record_state(self.scheduler, self.pipeline.backends.backend.name)

    @asynccontextmanager
    async def running(self, _app: object) -> AsyncIterator[dict[str, "Service"]]:
        """Set the service up and take it down.

        The server listens only once it is checked and warm.
        """
        with suppress(OSError, ValueError):  # An embedding program's stream may be no file.
            faulthandler.enable()
        allocator.reuse_buffers(self.scheduler.budget.capacity)
        for warning in settings_warnings(self.settings):
            logger.warning(warning)
        try:
            self.scheduler.helpers.keep_one_spare()  # The template starts beside our own checks.
            self.status()  # A backend or a sandbox that is required but missing stops us here.
            warm_up(self.pipeline, self.scheduler.helpers)
            self.scheduler.helpers.keep_one_spare()
            for pool in self.scheduler.pools:
                pool.find_idle_thread()  # The first request then need not start a thread.
            self.scheduler.budget.set_overhead(self.scheduler.helpers.template_bytes)
            self._tasks.add(asyncio.create_task(self._run_housekeeping()))
            self._tasks.add(asyncio.create_task(self._release_memory_when_idle()))
            self._drain_on_sigterm()
            gc.freeze()  # Otherwise each full collection would scan every module's objects.
            if URL_VARIABLE not in os.environ:  # `fourtap serve` announces once its port is open.
                self.announce()
            yield {"service": self}
        finally:
            for task in self._tasks:
                task.cancel()
            self.scheduler.shut_down()

    async def _run_housekeeping(self) -> None:
        """Maintain the helpers, and publish our state for probes that another process answers."""
        while True:
            self.scheduler.helpers.retire(_HELPER_IDLE_SECONDS)
            self.scheduler.helpers.keep_one_spare()
            if self._has_lost_its_gpu:
                worker_processes.set_flag(_GPU_LOST)
            self.record_state()
            await asyncio.sleep(_GAUGE_SECONDS)

    async def _release_memory_when_idle(self) -> None:
        """Keep enough buffers for an ordinary request, whose page faults would double its time."""
        kept_bytes = allocator.kept_bytes(self.scheduler.budget.capacity)
        while True:
            allocator.prefault(kept_bytes)
            at_rest, is_idle = anonymous_bytes(os.getpid()), False
            while not (is_idle and anonymous_bytes(os.getpid()) > at_rest + kept_bytes):
                admitted = self.scheduler.admitted
                await asyncio.sleep(_IDLE_SECONDS)
                is_idle = self.scheduler.admitted == admitted and not self.scheduler.tickets
            allocator.release_free_memory()

    def _drain_on_sigterm(self) -> None:
        """Finish the requests in flight on SIGTERM, where uvicorn would stop listening at once."""
        stop_server = signal.getsignal(signal.SIGTERM)
        if threading.current_thread() is not threading.main_thread() or not callable(stop_server):
            return
        loop = asyncio.get_running_loop()

        def on_sigterm(number: int, _frame: FrameType | None) -> None:
            if self.scheduler.is_draining:
                return
            self.scheduler.is_draining = True
            backstop = threading.Timer(self.settings.stopping_seconds, _exit_now)
            backstop.daemon = True
            with suppress(RuntimeError):  # No thread can start.
                backstop.start()
            drained = self._drain(then=partial(stop_server, number, None))
            loop.call_soon_threadsafe(lambda: self._tasks.add(loop.create_task(drained)))

        signal.signal(signal.SIGTERM, on_sigterm)

    async def _drain(self, then: Callable[[], object]) -> None:
        tickets = self.scheduler.tickets
        logger.info("draining", extra={"facts": {"in_flight": len(tickets)}})
        # Nobody waits for the work of a request that has been answered.
        while not all(ticket.is_answered for ticket in tickets):
            await asyncio.sleep(_POLL_SECONDS)
        then()


def _exit_now() -> None:
    logger.warning("The time to drain is up.")
    os._exit(0)
