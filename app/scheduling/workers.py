"""A pool of threads that takes work in order of arrival, but lets small work pass large work."""

import os
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import NamedTuple

from kernels.dispatch.routing import THREADS_FOR_A_GPU, Router
from kernels.dispatch.selection import Backends

# One extra worker is reserved for small work in this process, and one for small work in a helper.
# They are separate because a small file can hold a helper until it overruns.
_EXTRA_WORKERS = 2


class _WorkItem(NamedTuple):
    run: Callable[[], None]
    is_small: bool
    needs_helper: bool


class WorkerPool:
    """Its threads are daemons, so that stuck work cannot keep the process from ending."""

    def __init__(self, count: int, name: str, niceness: int = 0) -> None:
        self._count, self._name, self._niceness = count, name, niceness
        self._queue: dict[Future[None], _WorkItem] = {}
        self._running: dict[Future[None], _WorkItem] = {}
        self._threads = 0
        self._is_closed = False
        self._changed = threading.Condition()

    @property
    def running(self) -> int:
        return len(self._running)

    @property
    def jobs(self) -> int:
        """The work that is running or queued."""
        return len(self._running) + len(self._queue)

    def share_with(self, backends: Backends) -> None:
        """Connect the pool to the backends' router, if that sends jobs to a GPU by load."""
        if backends.gpu and not backends.always_uses_gpu:
            self.report_to(backends.router)

    def report_to(self, router: Router) -> None:
        """Report our load to the router, and add threads that may wait for its GPU."""
        router.cores, router.jobs = self._count, lambda: self.jobs
        self._count += THREADS_FOR_A_GPU

    def submit(
        self, run: Callable[[], None], is_small: bool = False, needs_helper: bool = False
    ) -> Future[None]:
        """Queue a function that never raises. Raise RuntimeError if no thread can run it."""
        future: Future[None] = Future()
        future.add_done_callback(self._forget)
        with self._changed:
            self._add_thread_for(len(self._queue) + 1)
            if not self._threads:
                raise RuntimeError("no thread can start")
            self._queue[future] = _WorkItem(run, is_small, needs_helper)
            self._changed.notify()
        return future

    def detach(self, future: Future[None]) -> None:
        """Stop counting this running work, so that other work can start in its stead."""
        with self._changed:
            if self._running.pop(future, None):
                self._threads -= 1
                self._add_thread_for(len(self._queue))
                self._changed.notify()

    def close(self) -> None:
        with self._changed:
            self._is_closed = True
            queued = list(self._queue)
            self._changed.notify_all()
        for future in queued:
            future.cancel()

    def _add_thread_for(self, waiting: int) -> None:
        if self._threads < min(len(self._running) + waiting, self._count + _EXTRA_WORKERS):
            with suppress(RuntimeError):
                threading.Thread(target=self._serve, name=self._name, daemon=True).start()
                self._threads += 1

    def _forget(self, future: Future[None]) -> None:
        with self._changed:
            self._queue.pop(future, None)

    def _next(self) -> Future[None] | None:
        if len(self._running) < self._count:
            return next(iter(self._queue), None)
        busy_kinds = {item.needs_helper for item in self._running.values() if item.is_small}
        for future, item in self._queue.items():
            if item.is_small and item.needs_helper not in busy_kinds:
                return future
        return None

    def _serve(self) -> None:
        if sys.platform == "linux":  # Elsewhere, niceness applies to the whole process.
            with suppress(OSError):
                os.nice(self._niceness)
        while self._run_one():
            pass

    def _run_one(self) -> bool:
        """Return whether this thread still belongs to the pool."""
        with self._changed:
            self._changed.wait_for(lambda: self._is_closed or self._next())
            future = self._next()
            if self._is_closed or future is None:
                return False
            item = self._queue.pop(future)
            if not future.set_running_or_notify_cancel():
                return True
            self._running[future] = item
            if self._next():
                self._changed.notify()
        item.run()
        with self._changed:
            was_detached = self._running.pop(future, None) is None
        future.set_result(None)
        return not was_detached
