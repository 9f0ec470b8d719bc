"""Admits requests, and runs their work on threads. Only the event loop uses this module."""

import asyncio
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from time import monotonic
from typing import Any, TypeVar

from app import allocator
from app.errors import ClientGoneError, DeadlineError, DrainingError, FourtapError, OutOfMemoryError
from app.helpers.config import HELPER_BYTES, WORK_NICENESS, HelperConfig
from app.helpers.helper_runner import HelperRunner
from app.helpers.pool import HelperPool
from app.scheduling import long_queue
from app.scheduling.budget import Budget
from app.scheduling.slots import Slots
from app.scheduling.ticket import Cost, Phase, Ticket
from app.scheduling.upload_gate import UploadGate
from app.scheduling.workers import WorkerPool
from app.threads import call_on
from kernels import parallel

T = TypeVar("T")

_CHECK_INTERVAL_SECONDS = 0.02
_RESEND_DELAY_SECONDS = 0.1


class Scheduler:
    def __init__(
        self,
        concurrency: int,
        queue: int,
        timeout_seconds: float,
        config: HelperConfig,
        on_stopped: Callable[[str], None],
        on_overrun: Callable[[str], None],
        cores: int = 1,
        threads_per_request: int = 1,
    ) -> None:
        """The callbacks feed the metrics `work_stopped_total` and `overruns_total`."""
        self.concurrency = concurrency
        self.slots = Slots(concurrency + queue)
        self.tickets: dict[Ticket, bool] = {}
        """Every open ticket in order of arrival, and whether it was counted as overrunning."""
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
        self.pools = self.workers, self._helper_header_readers, self._header_readers
        self._cores = min(cores, concurrency)
        self._idle_cores = parallel.IdleCores(self._count_idle_cores, threads_per_request)
        self._timeout_seconds = timeout_seconds
        self._on_stopped, self._on_overrun = on_stopped, on_overrun
        self._upload_turn = asyncio.Lock()
        self._next_check: asyncio.TimerHandle | None = None

    def admit(self, is_link: bool = False) -> Ticket:
        """Return a ticket that holds a queue slot. The caller must `close` it."""
        if self.is_draining:
            raise DrainingError("This server is shutting down. Send the request again.")
        ticket = Ticket(self.budget.lease(), HelperRunner(self.helpers), is_link)
        self.move(ticket, Phase.RECEIVING)
        self.tickets[ticket] = False
        self.admitted += 1
        self._check_soon()
        return ticket

    def move(self, ticket: Ticket, phase: Phase) -> None:
        """Take what the new phase holds and release the rest. Taking a slot may raise BusyError."""
        ticket.phase = phase
        if phase <= Phase.PROBING:
            self.slots.take(ticket)
        if phase is Phase.PROBING:
            ticket.upload_bytes = ticket.memory.held
            ticket.deadline = monotonic() + self._timeout_seconds
        if phase >= Phase.WORKING:
            self.upload_gate.leave(ticket)
        if phase >= Phase.SENDING:
            self.slots.release(ticket)
            ticket.runner.release()
            ticket.memory.shrink_to(ticket.kept_bytes if phase is Phase.SENDING else 0)
        if phase is Phase.CLOSED:
            del self.tickets[ticket]

    def close(self, ticket: Ticket) -> None:
        """Stop the ticket's work, and release what the ticket holds once that work has ended."""
        ticket.is_answered = True
        if ticket.work:
            _stop(ticket, ClientGoneError(), ClientGoneError.code)
        else:
            self.move(ticket, Phase.CLOSED)

    def shut_down(self) -> None:
        for pool in (*self.pools, self.helpers):
            pool.close()

    async def yield_between_chunks(self) -> None:
        """Make many uploads take turns, so that each pass of the event loop stays short."""
        if self.slots.taken > 2 * self.concurrency:
            async with self._upload_turn:
                await asyncio.sleep(0)

    async def run(self, ticket: Ticket, function: Callable[[], T], cost: Cost) -> T:
        """Wait for memory and a thread, and call a function that may safely be called again.

        A probing ticket stays in its phase. A waiting one works, and then moves on to sending.
        """
        ticket.cost, outcomes = cost, list[Any]()
        try:
            async with ticket.time_limit(ticket.deadline - monotonic()):
                while not outcomes:
                    await self._reserve(ticket)
                    await self._submit(ticket, partial(self._call, ticket, function, outcomes))
                    if ticket.must_restart:
                        self._prepare_restart(ticket, outcomes)
        except TimeoutError:
            raise self._expire(ticket) from None
        if isinstance(outcomes[0], Exception):
            await self._slow_down_resending(ticket)
            raise outcomes.pop()
        if ticket.phase is Phase.WORKING:
            self.move(ticket, Phase.SENDING)
        result: T = outcomes.pop()
        return result

    async def raise_cost(self, ticket: Ticket, cost: Cost) -> None:
        """Give running work more memory. If none is free, raise, and start the work again later."""
        ticket.cost = cost
        ticket.memory.check(self._bytes_for(ticket))
        if not ticket.memory.try_grow_to(self._bytes_for(ticket)):
            ticket.must_restart = True
            raise DeadlineError("The work is to start again.")

    def _bytes_for(self, ticket: Ticket) -> int:
        """A helper's own memory counts too, but never causes a refusal."""
        nbytes = ticket.upload_bytes + ticket.cost.nbytes
        return max(
            nbytes, min(nbytes + HELPER_BYTES * ticket.cost.needs_helper, self.budget.capacity)
        )

    async def _reserve(self, ticket: Ticket) -> None:
        nbytes = self._bytes_for(ticket)
        # The header's memory goes back before any wait, or waiting requests could hold it all.
        if not ticket.memory.could_grow_by(nbytes - ticket.memory.held):
            ticket.runner.release()
            ticket.memory.shrink_to(ticket.upload_bytes)
        ticket.memory.shrink_to(nbytes)
        await ticket.memory.grow_to(nbytes)

    async def _submit(self, ticket: Ticket, call: Callable[[], None]) -> None:
        cost, loop, ended = ticket.cost, asyncio.get_running_loop(), asyncio.Event()
        pool = self._helper_header_readers if cost.needs_helper else self._header_readers
        if ticket.phase is not Phase.PROBING:
            pool = self.workers
            self.move(ticket, Phase.WORKING)
            if self.helpers.config.reuse and len(pool.running) >= self.concurrency:
                ticket.runner.release()  # Others can use the header's helper during the wait.

        def on_ended(_work: Future[None]) -> None:
            ticket.work = None
            ended.set()
            if ticket.is_answered:
                self.move(ticket, Phase.CLOSED)

        ticket.work = pool.submit(call, cost)
        ticket.work.add_done_callback(partial(call_on, loop, on_ended))
        await ended.wait()

    def _call(self, ticket: Ticket, function: Callable[[], object], outcomes: list[Any]) -> None:
        """Append the function's result or its error. This runs on a worker thread."""
        capacity = self.budget.capacity
        if self.budget.used > capacity // 2 and ticket.memory.held > capacity // 16:
            allocator.release_free_memory()  # Buffers kept for reuse must not add to a full budget.
        try:
            with parallel.borrowing_from(self._idle_cores):
                outcomes.append(function())
        except FourtapError as refusal:
            refusal.__context__ = None  # Tracebacks would keep the pixels alive.
            outcomes.append(refusal.with_traceback(None))
        except MemoryError:
            outcomes.append(OutOfMemoryError("The server ran out of memory. Try again."))
        except Exception as error:
            outcomes.append(error)
        if ticket.phase is Phase.WORKING:
            ticket.runner.release()  # This takes too long for the event loop.

    def _prepare_restart(self, ticket: Ticket, outcomes: list[Any]) -> None:
        ticket.must_restart = False
        ticket.runner.reset()
        if isinstance(outcomes[0], Exception):  # Otherwise the work ended before it was stopped.
            outcomes.clear()
            ticket.memory.shrink_to(ticket.upload_bytes + ticket.kept_bytes)
            if ticket.phase is Phase.WORKING:
                self.move(ticket, Phase.WAITING)

    def _expire(self, ticket: Ticket) -> DeadlineError:
        error = DeadlineError(
            "This file takes far longer than its size suggests, and was stopped to make room for "
            "other requests. Try again when the server is less busy, or send a simpler file."
            if ticket.is_evicted
            else f"The work was not done after {self._timeout_seconds:g} seconds. "
            "Try again, ask for less, or raise FOURTAP_TIMEOUT_SECONDS."
        )
        if ticket.work and ticket.work.running() and not ticket.is_evicted:
            self._on_stopped("overdue")
        _stop(ticket, DeadlineError(*error.args), "evicted" if ticket.is_evicted else "timeout")
        return error

    async def _slow_down_resending(self, ticket: Ticket) -> None:
        """Hold back a refusal that cost a fork, if other work is keeping the cores busy.

        A client that resends the file then waits here, and not in the queue ahead of others.
        """
        jobs = self.workers.jobs + self._helper_header_readers.jobs
        ticket.kept_bytes += ticket.upload_bytes
        self.move(ticket, Phase.SENDING)
        if ticket.runner.has_spent_a_helper and jobs >= self._cores:
            await asyncio.sleep(_RESEND_DELAY_SECONDS)

    def _count_idle_cores(self) -> int:
        """Any thread may call this. A core counts only if the budget has room for its thread.

        A request that is still arriving has a claim on a core too, as sharing work costs extra CPU.
        """
        idle = self._cores - max(self.workers.jobs, self.slots.taken)
        return min(idle, self.budget.spare // parallel.THREAD_BYTES)

    def _check_soon(self) -> None:
        if self.tickets and not self._next_check:
            loop = asyncio.get_running_loop()
            self._next_check = loop.call_later(_CHECK_INTERVAL_SECONDS, self._check)

    def _check(self) -> None:
        """Act on the time that the open requests have really taken."""
        self._next_check = None
        self._check_soon()
        for ticket, was_counted in self.tickets.items():
            ticket.is_long = ticket.is_long or long_queue.has_overrun(ticket)
            if ticket.is_long and ticket.work:
                for pool in self.pools:
                    pool.detach(ticket.work)
            if ticket.is_overrunning and not was_counted:
                self.tickets[ticket] = True
                self._on_overrun("cpu" if ticket.is_long else "transfer")
        long_queue.take_turns(self.tickets, self.concurrency, self._timeout_seconds)
        if self.budget.shortage > 0:
            long_queue.reclaim_memory(self.tickets, self.budget.shortage)


def _stop(ticket: Ticket, error: FourtapError, reason: str) -> None:
    if ticket.work and not ticket.work.cancel():
        ticket.runner.kill(error, reason)
