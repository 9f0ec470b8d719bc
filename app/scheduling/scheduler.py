"""Admits requests, and runs their work on threads. Only the event loop uses this module."""

import asyncio
import math
from collections.abc import AsyncIterator, Callable, Iterator
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from time import monotonic
from typing import Any, TypeVar

from app import allocator
from app.errors import ClientGoneError, DrainingError, FourtapError, OutOfMemoryError
from app.helpers.config import HELPER_BYTES, WORK_NICENESS, HelperConfig
from app.helpers.helper_runner import HelperRunner
from app.helpers.pool import HelperPool
from app.scheduling.budget import Budget
from app.scheduling.overruns import OverrunMonitor
from app.scheduling.slots import Slots
from app.scheduling.ticket import Ticket
from app.scheduling.upload_gate import UploadGate
from app.scheduling.workers import WorkerPool
from kernels import parallel

T = TypeVar("T")

_END = object()
_UNREADY_SECONDS = 1.0
_RESEND_DELAY_SECONDS = 0.1
# uvloop's timers can fire a little early, and a timeout must not look like a client that left.
_TIMER_SLACK_SECONDS = 0.02
_SMALL_UPLOAD_BYTES = 1 << 20


class Scheduler:
    def __init__(
        self,
        concurrency: int,
        queue: int,
        config: HelperConfig,
        on_stopped: Callable[[str], None],
        on_overrun: Callable[[str], None],
        cores: int = 1,
        threads_per_request: int = 1,
    ) -> None:
        """The callbacks feed the metrics `work_stopped_total` and `overruns_total`."""
        self._cores = min(cores, concurrency)
        self._idle_cores = parallel.IdleCores(self._count_idle_cores, threads_per_request)
        self.concurrency = concurrency
        self.slots = Slots(concurrency + queue)
        self.tickets: set[Ticket] = set()
        """Every request that holds anything, including those whose response is being sent."""
        self.admitted = 0
        self.is_draining = False
        self.helpers: HelperPool = HelperPool(config, lambda: self.budget.spare, on_stopped)
        self.budget: Budget = Budget(config.memory_budget, self.helpers.retire)
        self.upload_gate = UploadGate(config.memory_budget)
        self.workers = WorkerPool(concurrency, "fourtap-worker", WORK_NICENESS)
        # Headers have their own threads, so that a refusal does not queue behind pixel work. Those
        # that need a helper may take any time, so the others do not wait for them either.
        self._header_readers = WorkerPool(2, "fourtap-header")
        self._helper_header_readers = WorkerPool(max(concurrency, 2), "fourtap-helper-header")
        self._helper_users = self.workers, self._helper_header_readers
        self._pools = *self._helper_users, self._header_readers
        self._monitor = OverrunMonitor(
            self.tickets, self._helper_users, concurrency, self.budget, on_overrun
        )
        self._on_stopped = on_stopped
        self._upload_turn = asyncio.Lock()

    @property
    def overdue(self) -> int:
        return sum(ticket.is_overdue for ticket in self.tickets)

    @property
    def overrunning(self) -> int:
        return sum(ticket.is_overrunning for ticket in self.tickets)

    @property
    def cannot_start_work(self) -> bool:
        """Whether a thread or a helper has just failed to start."""
        return monotonic() - self.helpers.failed_to_start_at < _UNREADY_SECONDS

    def start_threads(self) -> None:
        """Start a thread in each pool now, so that the first request does not wait for one."""
        for pool in self._pools:
            with suppress(RuntimeError):
                pool.submit(lambda: None)

    def admit(self, is_link: bool = False) -> Ticket:
        """Return a ticket that holds a queue slot. The caller must `close` it."""
        if self.is_draining:
            raise DrainingError("This server is shutting down. Send the request again.")
        ticket = Ticket(self.budget.lease(), HelperRunner(self.helpers))
        ticket.is_fetching = is_link
        self.slots.take(ticket)
        self.tickets.add(ticket)
        self.admitted += 1
        self._monitor.start()
        return ticket

    def close(self, ticket: Ticket) -> None:
        """Stop the ticket's work, and release what it holds once that has ended."""
        ticket.is_closed = True
        if ticket.work is None:
            self._release(ticket)
        elif not ticket.work.cancel() and monotonic() < ticket.deadline - _TIMER_SLACK_SECONDS:
            ticket.runner.kill(ClientGoneError(), ClientGoneError.code)

    def shut_down(self) -> None:
        for pool in (*self._pools, self.helpers):
            pool.close()

    async def yield_between_chunks(self) -> None:
        """Make many uploads take turns, so that each pass of the event loop stays short."""
        if self.slots.taken > 2 * self.concurrency:
            async with self._upload_turn:
                await asyncio.sleep(0)

    async def reserve(
        self, ticket: Ticket, upload_bytes: int, work_bytes: int, needs_helper: bool
    ) -> None:
        """Wait for this much memory. A helper counts too, but is never why a job is refused."""
        nbytes = upload_bytes + work_bytes
        nbytes = max(nbytes, min(nbytes + HELPER_BYTES * needs_helper, self.budget.capacity))
        # The header's memory goes back before any wait, or waiting requests could hold it all.
        fits = nbytes - ticket.memory.held <= self.budget.spare
        if not fits:
            ticket.runner.release()
        ticket.memory.shrink_to(nbytes if fits else upload_bytes)
        await ticket.memory.grow_to(nbytes)

    async def read_header(self, ticket: Ticket, read: Callable[[], T], helper_bytes: int = 0) -> T:
        """Call `read` on a thread. With `helper_bytes`, it uses that much memory in a helper.

        The ticket keeps that helper for its pixel work, unless it has to wait.
        """
        upload_bytes, pool = ticket.memory.held, self._header_readers
        if helper_bytes:
            pool = self._helper_header_readers
            await self.reserve(ticket, upload_bytes, helper_bytes, needs_helper=True)
        submit = partial(pool.submit, is_small=upload_bytes <= _SMALL_UPLOAD_BYTES)
        (result,) = [
            item async for item in self._run(ticket, submit, lambda: iter([read()]), is_last=False)
        ]
        return result

    def work(
        self, ticket: Ticket, produce: Callable[[], Iterator[T]], is_small: bool, needs_helper: bool
    ) -> AsyncIterator[T]:
        """Run a generator on a worker, and then free the slot.

        The worker never waits for a slow client, as the items queue up here.
        """
        self.upload_gate.leave(ticket)
        submit = partial(self.workers.submit, is_small=is_small, needs_helper=needs_helper)
        if self.helpers.config.reuse and self.workers.running >= self.concurrency:
            ticket.runner.release()
        return self._run(ticket, submit, produce, is_last=True)

    def _count_idle_cores(self) -> int:
        """Any thread may call this. A core counts only if the budget has room for its thread.

        A request that is still arriving has a claim on a core too, as sharing work costs extra CPU.
        """
        idle = self._cores - max(self.workers.jobs, self.slots.taken)
        return min(idle, self.budget.spare // parallel.THREAD_BYTES)

    def _release(self, ticket: Ticket) -> None:
        self.slots.release(ticket)
        self.upload_gate.leave(ticket)
        ticket.runner.release()
        ticket.memory.shrink_to(0)
        self.tickets.discard(ticket)

    def _expire(self, ticket: Ticket) -> None:
        if ticket.work and ticket.work.running():
            self._on_stopped("overdue")
        ticket.runner.kill(ticket.timeout_error(), "timeout")

    async def _run(
        self,
        ticket: Ticket,
        submit: Callable[[Callable[[], None]], Future[None]],
        produce: Callable[[], Iterator[T]],
        is_last: bool,
    ) -> AsyncIterator[T]:
        items: asyncio.Queue[Any] = asyncio.Queue()
        loop = asyncio.get_running_loop()
        on_loop = partial(_call_on, loop)
        alarm = loop.call_later(ticket.deadline - monotonic(), self._expire, ticket)

        def on_ended() -> None:
            ticket.work, ticket.overruns_at = None, math.inf
            alarm.cancel()
            if ticket.has_overrun:
                ticket.runner.release()
            if is_last:
                self.slots.release(ticket)
            if ticket.is_closed:
                self._release(ticket)
            items.put_nowait(_END)

        try:
            deliver = partial(on_loop, items.put_nowait)
            ticket.work = submit(partial(self._pump, ticket, produce, deliver, is_last))
        except RuntimeError:
            alarm.cancel()
            raise self.helpers.cannot_start("no thread is available") from None
        ticket.work.add_done_callback(lambda _: on_loop(on_ended))
        del produce  # This frees the upload as soon as the work ends.
        failures = []
        while (item := await items.get()) is not _END:
            if isinstance(item, Exception):
                failures.append(item)
            else:
                yield item
        if failures:
            await self._slow_down_resending(ticket)
            raise failures.pop()

    async def _slow_down_resending(self, ticket: Ticket) -> None:
        """Hold back a refusal that cost a fork, if other work is keeping the cores busy.

        A client that resends the file then waits here, and not in the queue ahead of others.
        """
        jobs = sum(pool.jobs for pool in self._helper_users)
        if ticket.runner.has_spent_a_helper and jobs >= self._cores:
            self.slots.release(ticket)
            await asyncio.sleep(_RESEND_DELAY_SECONDS)

    def _pump(
        self,
        ticket: Ticket,
        produce: Callable[[], Iterator[T]],
        deliver: Callable[[object], None],
        is_last: bool,
    ) -> None:
        """Deliver each item or the error. This runs on a worker thread."""
        budget = self.budget
        if budget.used > budget.capacity // 2 and ticket.memory.held > budget.capacity // 16:
            allocator.release_free_memory()  # Buffers kept for reuse must not add to a full budget.
        try:
            with parallel.borrowing_from(self._idle_cores):
                for item in produce():
                    ticket.runner.checkpoint()
                    deliver(item)
        except FourtapError as refusal:
            refusal.__context__ = None  # Tracebacks would keep the pixels alive.
            deliver(refusal.with_traceback(None))
        except MemoryError:
            deliver(OutOfMemoryError("The server ran out of memory. Try again, or send less."))
        except Exception as error:
            deliver(error)
        if is_last:
            ticket.runner.release()


def _call_on(loop: asyncio.AbstractEventLoop, function: Callable[..., None], *args: object) -> None:
    with suppress(RuntimeError):  # Work can outlive the loop when the process exits.
        loop.call_soon_threadsafe(function, *args)
