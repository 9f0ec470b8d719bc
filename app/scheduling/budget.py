"""The memory that all requests together may hold. Only the event loop uses this module."""

import asyncio
from collections.abc import Callable
from itertools import count

from app.errors import BusyError, OverBudgetError

_MAX_SMALL_BYTES = 64 << 20


class Lease:
    """One request's share of the budget."""

    def __init__(self, budget: "Budget", arrival: int) -> None:
        self._budget = budget
        self.arrival = arrival
        self.held = 0
        self.wanted = 0
        self.is_paused = False
        """A paused job is granted nothing, and holds nobody up while it waits."""

    @property
    def is_waiting(self) -> bool:
        return self in self._budget.waiting

    def set_paused(self, is_paused: bool) -> None:
        if is_paused != self.is_paused:
            self.is_paused = is_paused
            self._budget.serve()

    def check(self, nbytes: int) -> None:
        """Refuse an amount that could never be granted."""
        if nbytes > self._budget.capacity:
            raise OverBudgetError(
                f"This request needs about {nbytes / 2**20:,.0f} MiB, and the memory budget is "
                f"{self._budget.capacity / 2**20:,.0f} MiB. Send a smaller image, ask for a "
                "smaller size, or raise FOURTAP_MEMORY_BUDGET_BYTES."
            )

    def could_grow_by(self, nbytes: int) -> bool:
        return nbytes <= self._budget.spare

    def try_grow_to(self, nbytes: int) -> bool:
        """Take the memory if it is free now, and return whether the lease holds that much."""
        if nbytes > self.held and self.could_grow_by(nbytes - self.held):
            self.wanted = nbytes - self.held
            self._budget.grant(self)
        return nbytes <= self.held

    async def grow_to(self, nbytes: int) -> None:
        """Wait for the memory, behind the requests that arrived earlier."""
        self.check(nbytes)
        if nbytes > self.held:
            self.wanted = nbytes - self.held
            await self._budget.wait_for(self)

    def shrink_to(self, nbytes: int) -> None:
        if nbytes < self.held:
            freed, self.held = self.held - nbytes, nbytes
            self._budget.release(self, freed)


class Budget:
    def __init__(self, capacity: int, on_grant: Callable[[], None] = lambda: None) -> None:
        """`on_grant` lets idle helpers give up memory that is no longer spare."""
        self.capacity = capacity
        self.used = 0
        self._overhead = 0
        self._on_grant = on_grant
        self._arrivals = count()
        self._holders: set[Lease] = set()
        self.waiting: dict[Lease, asyncio.Future[None]] = {}

    @property
    def spare(self) -> int:
        return self.capacity - self._overhead - self.used

    @property
    def shortage(self) -> int:
        """The bytes that must be released before the first waiting request can go on."""
        first = next((lease for lease in self._line() if not lease.is_paused), None)
        return min(first.wanted - self.spare, self.used - first.held) if first else 0

    def set_overhead(self, nbytes: int) -> None:
        """Set aside memory that belongs to no request, but at most a quarter of the budget."""
        self._overhead = min(nbytes, self.capacity // 4)

    def lease(self) -> Lease:
        return Lease(self, next(self._arrivals))

    async def wait_for(self, lease: Lease) -> None:
        if not (self.waiting or lease.is_paused) and self._fits(lease):
            return self.grant(lease)
        self.waiting[lease] = granted = asyncio.get_running_loop().create_future()
        self.serve()
        try:
            await granted
        finally:
            if self.waiting.pop(lease, None):  # A lease that gave up may have blocked others.
                self.serve()
            # A refusal's traceback holds this frame, and that cycle would keep the upload alive.
            del granted

    def grant(self, lease: Lease) -> None:
        self.used += lease.wanted
        lease.held += lease.wanted
        self._holders.add(lease)
        if granted := self.waiting.pop(lease, None):
            granted.set_result(None)
        self._on_grant()

    def release(self, lease: Lease, nbytes: int) -> None:
        self.used -= nbytes
        if not lease.held:
            self._holders.discard(lease)
        if self.waiting:
            self.serve()

    def _line(self) -> list[Lease]:
        waiting = (lease for lease, granted in self.waiting.items() if not granted.done())
        return sorted(waiting, key=lambda lease: (lease.is_paused, lease.arrival))

    def serve(self) -> None:
        """Grant what can be granted now."""
        line = [lease for lease in self._line() if not lease.is_paused]
        while line and self._fits(line[0]):
            self.grant(line.pop(0))
        if len(line) > 1 and self._is_blocked_anyway(line[0]):
            for lease in line[1:]:
                if self._is_small(lease.held + lease.wanted) and self._fits(lease):
                    line.remove(lease)
                    self.grant(lease)
        if line and self.used == sum(lease.held for lease in self._line()):
            self._break_deadlock(self._line())

    def _is_blocked_anyway(self, first: Lease) -> bool:
        """Return whether the first lease in line would wait even without the small requests."""
        running = self._holders - self.waiting.keys()
        passers = {e for e in running if e.arrival > first.arrival and self._is_small(e.held)}
        return passers != running and first.wanted > self.spare + sum(e.held for e in passers)

    def _is_small(self, nbytes: int) -> bool:
        return nbytes <= min(self.capacity // 8, _MAX_SMALL_BYTES)

    def _break_deadlock(self, line: list[Lease]) -> None:
        """Let one request go on when the uploads of waiting requests hold all the memory.

        Nothing would ever be released otherwise. That request may use the overhead, because a
        request is never refused for the memory that helpers or the template use.
        """
        holders, free = [lease for lease in line if lease.held], self.capacity - self.used
        if runnable := [lease for lease in holders if lease.wanted <= free and not lease.is_paused]:
            self.grant(runnable[0])
        else:
            self.waiting.pop(holders[-1]).set_exception(
                BusyError("The memory budget is taken by earlier requests. Try again shortly.")
            )

    def _fits(self, lease: Lease) -> bool:
        """A request that is alone may also use the memory that is set aside as overhead."""
        return lease.wanted <= self.spare or self.used == lease.held
