"""Threads that take jobs in their order, with one to spare for small jobs behind large ones."""

import os
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass

from kernels.balancing import THREADS_FOR_A_GPU, Balancer
from kernels.selection import Resizer


@dataclass(frozen=True, eq=False)
class _Job:
    run: Callable[[], None]
    is_small: bool
    is_predictable: bool


class Workers:
    """They are daemons, so that work which is stuck cannot keep the process from ending."""

    def __init__(self, count: int, name: str, niceness: int = 0) -> None:
        self._count, self._name, self._niceness = count, name, niceness
        self._queue: dict[Future[None], _Job] = {}
        self._running: set[_Job] = set()
        self._threads = 0
        self._is_closed = False
        self._changed = threading.Condition()

    def share_with(self, resizer: Resizer) -> None:
        """If jobs are routed by load, it learns of ours, and gets threads to wait for its GPU."""
        if resizer.gpu and resizer.router.transfer:
            self.balance(resizer.balancer)

    def balance(self, balancer: Balancer) -> None:
        balancer.cores, balancer.load = self._count, lambda: (len(self._running), len(self._queue))
        self._count += THREADS_FOR_A_GPU

    def submit(
        self, run: Callable[[], None], is_small: bool = False, is_predictable: bool = True
    ) -> Future[None]:
        """`run` must not raise. An unpredictable job may take far longer than it looks.

        Raises RuntimeError if there is no thread, and none can start.
        """
        future: Future[None] = Future()
        future.add_done_callback(self._forget)
        with self._changed:
            if self._threads <= min(len(self._running) + len(self._queue), self._count):
                self._add_thread()
            self._queue[future] = _Job(run, is_small, is_predictable)
            self._changed.notify()
        return future

    def _add_thread(self) -> None:
        try:
            threading.Thread(target=self._serve, name=self._name, daemon=True).start()
        except RuntimeError:
            if not self._threads:
                raise
        else:
            self._threads += 1

    def close(self) -> None:
        with self._changed:
            self._is_closed = True
            queued = list(self._queue)
            self._changed.notify_all()
        for future in queued:
            future.cancel()

    def _forget(self, future: Future[None]) -> None:
        with self._changed:
            self._queue.pop(future, None)

    def _next(self) -> Future[None] | None:
        if len(self._running) < self._count:
            return next(iter(self._queue), None)
        one_ends_soon = any(job.is_small and job.is_predictable for job in self._running)
        if len(self._running) > self._count or one_ends_soon:
            return None
        return next((future for future, job in self._queue.items() if job.is_small), None)

    def _serve(self) -> None:
        # With every core busy on pixels, the event loop would wait milliseconds for each turn.
        if sys.platform == "linux":  # elsewhere, this would slow the whole process
            with suppress(OSError):
                os.nice(self._niceness)
        while self._run_one():
            pass

    def _run_one(self) -> bool:
        with self._changed:
            self._changed.wait_for(lambda: self._is_closed or self._next())
            future = self._next()
            if self._is_closed or future is None:
                return False
            job = self._queue.pop(future)
            if not future.set_running_or_notify_cancel():
                return True
            self._running.add(job)
            if self._next():
                self._changed.notify()
        job.run()
        with self._changed:
            self._running.remove(job)
        future.set_result(None)
        return True
