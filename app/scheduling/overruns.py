"""Acts on the time that requests really take. Only the event loop uses this module.

No header can say what a file will cost, so a prediction serves only as an allowance. A request
that exceeds it is overrunning. It may still finish, but only on resources that nobody else wants.
"""

import asyncio
import math
from collections.abc import Callable, Collection, Sequence
from operator import attrgetter
from time import monotonic

from app.scheduling.budget import Budget
from app.scheduling.ticket import Ticket
from app.scheduling.workers import WorkerPool

MAX_PAUSE_SECONDS = 1.0
"""The longest that an upload or a fetch may stall, however fast it was before."""

_MIN_TRANSFER_BYTES_PER_SECOND = 32 << 10
_ALLOWED_MULTIPLE, _MIN_ALLOWED_SECONDS = 4, 0.25
_CHECK_INTERVAL_SECONDS = 0.02


class TransferAllowance:
    """The time that an upload or a fetch may keep us waiting, which it earns by sending bytes."""

    def __init__(self, ticket: Ticket) -> None:
        self._ticket = ticket
        self._seconds = MAX_PAUSE_SECONDS
        self._waited, self._waiting_since = 0.0, math.inf

    @property
    def seconds_waited(self) -> float:
        """How long the sender has kept us waiting in all."""
        return self._waited + max(monotonic() - self._waiting_since, 0)

    def start_waiting(self) -> None:
        self._waiting_since = monotonic()
        self._ticket.overruns_at = self._waiting_since + self._seconds

    def stop_waiting(self, received_bytes: int = 0) -> None:
        self._waited, self._waiting_since = self.seconds_waited, math.inf
        left = max(self._ticket.overruns_at - monotonic(), 0)
        earned = received_bytes / _MIN_TRANSFER_BYTES_PER_SECOND
        self._seconds, self._ticket.overruns_at = min(left + earned, MAX_PAUSE_SECONDS), math.inf


class OverrunMonitor:
    """Checks the open tickets many times a second, while there are any."""

    def __init__(
        self,
        tickets: Collection[Ticket],
        pools: Sequence[WorkerPool],
        cores: int,
        budget: Budget,
        on_overrun: Callable[[str], None],
    ) -> None:
        """`tickets` is a live view. `on_overrun` is told `cpu` or `transfer`, once a request."""
        self._tickets, self._pools, self._cores, self._budget = tickets, pools, cores, budget
        self._on_overrun = on_overrun
        self._timer: asyncio.TimerHandle | None = None

    def start(self) -> None:
        if self._timer is None:
            loop = asyncio.get_running_loop()
            self._timer = loop.call_later(_CHECK_INTERVAL_SECONDS, self._check)

    def _check(self) -> None:
        self._timer = None
        if not self._tickets:
            return
        self.start()
        for ticket in self._tickets:
            self._check_cpu_time(ticket)
        overrunning = [ticket for ticket in self._tickets if ticket.is_overrunning]
        for ticket in overrunning:
            if not ticket.has_overrun:
                ticket.has_overrun = True
                self._on_overrun("cpu" if ticket.work else "transfer")
        self._share_idle_cores([ticket for ticket in overrunning if ticket.work])
        self._evict_for_memory(overrunning)

    def _check_cpu_time(self, ticket: Ticket) -> None:
        if ticket.work and ticket.overruns_at == math.inf:
            allowed = max(_ALLOWED_MULTIPLE * ticket.runner.expected_seconds, _MIN_ALLOWED_SECONDS)
            if ticket.runner.cpu_seconds() > allowed:
                ticket.overruns_at = monotonic()
                for pool in self._pools:
                    pool.detach(ticket.work)

    def _share_idle_cores(self, tickets: list[Ticket]) -> None:
        """Let those that have used the least run, and pause the others.

        A low priority alone would not do: in a container they would use up the CPU quota on
        the host's other cores.
        """
        idle = self._cores - sum(pool.running for pool in self._pools)
        tickets.sort(key=lambda ticket: ticket.runner.cpu_seconds())
        for rank, ticket in enumerate(tickets):
            is_paused = rank >= idle
            ticket.runner.throttle(is_paused)
            # Helpers may use more than was reserved, which is safe only while they are few.
            if not ticket.memory.try_grow_to(ticket.runner.helper_bytes()):
                ticket.evict()

    def _evict_for_memory(self, overrunning: list[Ticket]) -> None:
        missing = self._budget.shortage
        missing -= sum(ticket.memory.held for ticket in self._tickets if ticket.is_evicted)
        holders = [t for t in overrunning if t.memory.held and not t.is_evicted]
        if missing > sum(ticket.memory.held for ticket in holders):
            return  # The waiting request needs ordinary ones to finish first.
        for ticket in sorted(holders, key=attrgetter("overruns_at")):
            if missing > 0:
                missing -= ticket.memory.held
                ticket.evict()
