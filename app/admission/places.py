"""A fixed pool of worker threads behind a bounded queue. Used from the event loop alone."""

import asyncio
import os
import sys
import threading
from collections.abc import AsyncIterator, Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

from app import allocator
from app.admission.budget import Budget
from app.errors import BusyError, ClientGoneError, DrainingError, FourtapError, OutOfMemoryError

T = TypeVar("T")

_END = object()
_WORKER_NICENESS = 10


class Admission:
    def __init__(self, concurrency: int, queue: int, memory_bytes: int) -> None:
        self.concurrency = concurrency
        self.places = concurrency + queue
        self.taken = 0
        """Requests that are uploading, waiting or being worked on."""
        self.open_tickets = 0
        """Those, and the ones whose response is still being sent."""
        self.admitted = 0
        self.draining = False
        self.budget = Budget(memory_bytes)
        self.workers = ThreadPoolExecutor(concurrency, "fourtap-worker", _yield_to_the_loop)
        # Apart from the workers, so that a refusal does not queue behind pixel work.
        self.header_readers = ThreadPoolExecutor(2, "fourtap-header")

    @property
    def is_full(self) -> bool:
        return self.taken >= self.places

    def busy(self) -> BusyError:
        return BusyError(f"All {self.places} places for requests are taken. Try again shortly.")

    def admit(self) -> "Ticket":
        if self.draining:
            raise DrainingError("This server is shutting down. Send the request again.")
        if self.is_full:
            raise self.busy()
        self.taken += 1
        self.open_tickets += 1
        self.admitted += 1
        return Ticket(self)

    def close(self) -> None:
        self.workers.shutdown(cancel_futures=True)
        self.header_readers.shutdown(cancel_futures=True)


class Ticket:
    """One request's place and memory. A thread cannot be stopped, so both outlast its work."""

    def __init__(self, admission: Admission) -> None:
        self._admission = admission
        self.memory = admission.budget.lease()
        self._has_place = True
        self._closed = threading.Event()
        self._work: Future[None] | None = None

    def checkpoint(self) -> None:
        """For the work to call between stages: raises once nobody waits for the result."""
        if self._closed.is_set():
            raise ClientGoneError

    async def read_header(self, read: Callable[[], T]) -> T:
        results = self._run(self._admission.header_readers, lambda: iter([read()]))
        (result,) = [item async for item in results]
        return result

    def work(self, produce: Callable[[], Iterator[T]]) -> AsyncIterator[T]:
        """Runs a generator on a worker. It never waits for a slow client: items queue up here."""
        return self._run(self._admission.workers, produce)

    def leave_place(self) -> None:
        if self._has_place:
            self._has_place = False
            self._admission.taken -= 1

    def close(self) -> None:
        self._closed.set()
        if self._work:
            self._work.cancel()  # succeeds only while it is still queued
        else:
            self._release()

    def _release(self) -> None:
        self.leave_place()
        self.memory.shrink_to(0)
        self._admission.open_tickets -= 1

    async def _run(self, pool: Executor, produce: Callable[[], Iterator[T]]) -> AsyncIterator[T]:
        items: asyncio.Queue[Any] = asyncio.Queue()
        on_loop = partial(_call_on, asyncio.get_running_loop())

        def ended() -> None:
            self._work = None
            if pool is self._admission.workers:
                self.leave_place()
            if self._closed.is_set():
                self._release()
            items.put_nowait(_END)

        self._work = pool.submit(self._pump, produce, partial(on_loop, items.put_nowait))
        self._work.add_done_callback(lambda _: on_loop(ended))
        del produce  # and with it the upload, as soon as the work ends
        failures = []
        while (item := await items.get()) is not _END:
            if isinstance(item, Exception):
                failures.append(item)
            else:
                yield item
        if failures:
            raise failures.pop()

    def _pump(self, produce: Callable[[], Iterator[T]], deliver: Callable[[object], None]) -> None:
        budget = self._admission.budget
        if budget.used > budget.capacity // 2 and self.memory.held > budget.capacity // 16:
            allocator.release_free_memory()  # what is kept for reuse must not add to a full budget
        try:
            for item in produce():
                self.checkpoint()
                deliver(item)
        except FourtapError as refusal:
            refusal.__context__ = None  # tracebacks would keep the pixels alive
            deliver(refusal.with_traceback(None))
        except MemoryError:
            deliver(OutOfMemoryError("The server ran out of memory. Try again, or send less."))
        except Exception as error:
            deliver(error)


def _yield_to_the_loop() -> None:
    """With every core busy on pixels, the event loop would wait milliseconds for each turn."""
    if sys.platform == "linux":  # elsewhere, this would slow the whole process
        with suppress(OSError):
            os.nice(_WORKER_NICENESS)


def _call_on(loop: asyncio.AbstractEventLoop, function: Callable[..., None], *args: object) -> None:
    with suppress(RuntimeError):  # work can outlive the loop at exit
        loop.call_soon_threadsafe(function, *args)
