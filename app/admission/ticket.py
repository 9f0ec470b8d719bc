"""One request's place, memory and deadline. Used from the event loop alone."""

import asyncio
import math
from collections.abc import AsyncIterator, Callable, Iterator
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from time import monotonic
from typing import TYPE_CHECKING, Any, TypeVar

from app import allocator
from app.errors import ClientGoneError, DeadlineError, FourtapError, OutOfMemoryError
from app.helpers.process import HELPER_BYTES
from app.helpers.session import Session

if TYPE_CHECKING:
    from app.admission.places import Admission

T = TypeVar("T")

_END = object()
# Work that is nearly done costs less to finish than a new helper does to start.
_GRACE_SECONDS = 0.2


class Ticket:
    """A helper is killed at the deadline. A thread cannot be, so the ticket outlasts its work."""

    def __init__(self, admission: "Admission") -> None:
        self._admission = admission
        self.memory = admission.budget.lease()
        self.runner = Session(admission.helpers)
        self.deadline = math.inf
        self.is_closed = False
        self.silent_since = math.inf
        """While its upload waits for the client."""
        self.on_eviction: Callable[[], None] | None = None
        self.take_turn = admission.take_turn
        self._seconds = 0.0
        self._helped_from: int | None = None
        self._work: Future[None] | None = None

    @property
    def is_overdue(self) -> bool:
        work = self._work
        return work is not None and work.running() and monotonic() >= self.deadline

    @property
    def helper_claim(self) -> int:
        """What it has been granted for a helper, and for the work there."""
        return 0 if self._helped_from is None else max(self.memory.held - self._helped_from, 0)

    def start_clock(self, seconds: float) -> None:
        self._seconds, self.deadline = seconds, monotonic() + seconds

    def too_slow(self) -> DeadlineError:
        return DeadlineError(
            f"The work was not done after {self._seconds:g} seconds. "
            "Try again, ask for less, or raise FOURTAP_TIMEOUT_SECONDS."
        )

    def evict(self) -> None:
        self.leave_place()
        if self.on_eviction:
            self.on_eviction()

    async def reserve(self, upload_bytes: int, work_bytes: int, with_helper: bool) -> None:
        """A helper counts too, but is never why a job is refused."""
        nbytes = upload_bytes + work_bytes
        padded = min(nbytes + HELPER_BYTES * with_helper, self._admission.budget.capacity)
        self._helped_from = upload_bytes if with_helper else None
        nbytes = max(nbytes, padded)
        # What the header took goes back before any wait, or waiting requests could hold it all.
        fits = nbytes - self.memory.held <= self._admission.budget.spare
        self.memory.shrink_to(nbytes if fits else upload_bytes)
        await self.memory.grow_to(nbytes)

    async def read_header(self, read: Callable[[], T], helper_bytes: int = 0) -> T:
        """With `helper_bytes`, it uses a helper, and that much memory there."""
        admission, held = self._admission, self.memory.held
        readers = admission.helped_header_readers if helper_bytes else admission.header_readers
        if helper_bytes:
            await self.reserve(held, helper_bytes, with_helper=True)
        (result,) = [item async for item in self._run(readers.submit, lambda: iter([read()]))]
        return result

    def work(
        self, produce: Callable[[], Iterator[T]], is_small: bool, with_helper: bool
    ) -> AsyncIterator[T]:
        """Runs a generator on a worker. It never waits for a slow client: items queue up here."""
        workers = self._admission.workers
        submit = partial(workers.submit, is_small=is_small, is_predictable=not with_helper)
        return self._run(submit, produce, then=self.leave_place)

    def leave_place(self) -> None:
        self._admission.placed.discard(self)

    def close(self) -> None:
        self.is_closed = True
        if self._work is None:
            self._release()
        elif not self._work.cancel() and monotonic() < self.deadline:  # it has left the queue
            self.runner.abandon(ClientGoneError(), kill=False)
            loop = asyncio.get_running_loop()
            loop.call_later(_GRACE_SECONDS, self.runner.abandon, ClientGoneError(), True)

    def _release(self) -> None:
        self.leave_place()
        self.memory.shrink_to(0)
        self._admission.open.discard(self)

    def _expire(self) -> None:
        if self._work and self._work.running():
            self._admission.on_stopped("overdue")
        self.runner.abandon(self.too_slow(), kill=True)

    async def _run(
        self,
        submit: Callable[[Callable[[], None]], Future[None]],
        produce: Callable[[], Iterator[T]],
        then: Callable[[], None] = lambda: None,
    ) -> AsyncIterator[T]:
        items: asyncio.Queue[Any] = asyncio.Queue()
        loop = asyncio.get_running_loop()
        on_loop, alarm = (
            partial(_call_on, loop),
            loop.call_later(self.deadline - monotonic(), self._expire),
        )

        def ended() -> None:
            self._work = None
            alarm.cancel()
            then()
            if self.is_closed:
                self._release()
            items.put_nowait(_END)

        try:
            self._work = submit(partial(self._pump, produce, partial(on_loop, items.put_nowait)))
        except RuntimeError:
            alarm.cancel()
            raise self._admission.helpers.cannot_start("no thread is to be had") from None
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
                self.runner.checkpoint()
                deliver(item)
        except FourtapError as refusal:
            refusal.__context__ = None  # tracebacks would keep the pixels alive
            deliver(refusal.with_traceback(None))
        except MemoryError:
            deliver(OutOfMemoryError("The server ran out of memory. Try again, or send less."))
        except Exception as error:
            deliver(error)
        finally:
            self.runner.release()


def _call_on(loop: asyncio.AbstractEventLoop, function: Callable[..., None], *args: object) -> None:
    with suppress(RuntimeError):  # work can outlive the loop at exit
        loop.call_soon_threadsafe(function, *args)
