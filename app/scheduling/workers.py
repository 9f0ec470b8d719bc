"""A pool of threads that takes work in order of arrival, but lets small work pass large work."""

import os
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from queue import SimpleQueue

from app.errors import NoThreadError
from app.scheduling.ticket import Cost


class WorkerPool:
    """The threads are daemons, so that stuck work cannot keep the process from ending."""

    def __init__(self, count: int, name: str, niceness: int = 0) -> None:
        self.count, self._name, self._niceness = count, name, niceness
        self.running: dict[Future[None], Cost] = {}
        self._queue: dict[Future[None], tuple[Callable[[], None], Cost]] = {}
        self._started: SimpleQueue[tuple[Future[None], Callable[[], None]] | None] = SimpleQueue()
        self._idle_threads = 0
        self._lock = threading.RLock()

    @property
    def jobs(self) -> int:
        return len(self.running) + len(self._queue)

    def submit(self, run: Callable[[], None], cost: Cost) -> Future[None]:
        """Queue a function that never raises. Raise NoThreadError if no thread can run it."""
        future: Future[None] = Future()
        future.add_done_callback(self.detach)
        with self._lock:
            if not (self.running or self.find_idle_thread()):
                raise NoThreadError
            self._queue[future] = run, cost
            self._dispatch()
        return future

    def detach(self, future: Future[None]) -> None:
        """Stop counting this work if it has left the queue, so that other work can start."""
        with self._lock:
            self.running.pop(future, None)
            if future.cancelled():
                self._queue.pop(future, None)
            self._dispatch()

    def find_idle_thread(self) -> bool:
        """Start a thread if none is idle, and return whether an idle thread now exists."""
        with self._lock, suppress(RuntimeError):
            if not self._idle_threads:
                threading.Thread(target=self._serve, name=self._name, daemon=True).start()
                self._idle_threads += 1
        return self._idle_threads > 0

    def close(self) -> None:
        for _ in range(self._idle_threads):
            self._started.put(None)

    def _dispatch(self) -> None:
        while (future := self._next()) and self.find_idle_thread():
            run, self.running[future] = self._queue.pop(future)
            self._idle_threads -= 1
            self._started.put((future, run))

    def _next(self) -> Future[None] | None:
        """Beyond the count, one small job may run in this process and one in a helper.

        The two are separate because a small file can hold a helper until it overruns.
        """
        if len(self.running) < self.count:
            return next(iter(self._queue), None)
        busy_kinds = {cost.needs_helper for cost in self.running.values() if cost.is_small}
        for future, (_, cost) in self._queue.items():
            if cost.is_small and cost.needs_helper not in busy_kinds:
                return future
        return None

    def _serve(self) -> None:
        if sys.platform == "linux":  # Elsewhere, niceness applies to the whole process.
            with suppress(OSError):
                os.nice(self._niceness)
        while (work := self._started.get()) and self._run(*work):
            del work  # An idle thread must not keep an upload alive.

    def _run(self, future: Future[None], run: Callable[[], None]) -> bool:
        """Return whether this thread is still needed."""
        if future.set_running_or_notify_cancel():
            run()
        with self._lock:
            is_needed = self._idle_threads <= self.count
            self._idle_threads += is_needed
            self.detach(future)
        if future.running():
            future.set_result(None)
        return is_needed
