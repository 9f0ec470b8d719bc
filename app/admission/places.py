"""The places for requests, and all that they share. Used from the event loop alone."""

import asyncio
from collections.abc import Callable
from operator import attrgetter
from time import monotonic

from app.admission.budget import Budget
from app.admission.ticket import Ticket
from app.admission.workers import Workers
from app.errors import BusyError, DrainingError
from app.helpers.child import NICENESS
from app.helpers.pool import Helpers
from app.helpers.process import Recipe

SILENCE_SECONDS = 1.0
"""After this long, an upload gives up its place to a request that has none."""
_UNREADY_SECONDS = 1.0


class Admission:
    def __init__(
        self, concurrency: int, queue: int, recipe: Recipe, on_stopped: Callable[[str], None]
    ) -> None:
        """`on_stopped` hears of work that is `overdue`, and why each helper's work was killed."""
        self.concurrency = concurrency
        self.places = concurrency + queue
        self.placed: set[Ticket] = set()
        """Requests that are uploading, waiting or being worked on."""
        self.open: set[Ticket] = set()
        """Those, and the ones whose response is still being sent."""
        self.admitted = 0
        self._no_eviction_until = 0.0
        self._reading = asyncio.Lock()
        self.draining = False
        self.on_stopped = on_stopped
        self.helpers = Helpers(concurrency, recipe, self._room_for_idle_helpers, on_stopped)
        self.budget: Budget = Budget(recipe.memory_budget, self.helpers.retire)
        self.workers = Workers(concurrency, "fourtap-worker", NICENESS)
        # Apart from the workers, so that a refusal does not queue behind pixel work; and apart
        # from each other, so that no plain file waits for a header that may take any time.
        self.header_readers = Workers(2, "fourtap-header")
        self.helped_header_readers = Workers(4, "fourtap-helped-header")

    @property
    def overdue(self) -> int:
        return sum(ticket.is_overdue for ticket in self.open.copy())

    @property
    def cannot_start_work(self) -> bool:
        """For a while after a thread or a helper failed to start."""
        return monotonic() - self.helpers.failed_to_start_at < _UNREADY_SECONDS

    def _room_for_idle_helpers(self, busy: int) -> int:
        """What is spare, and what is reserved by requests that are about to take one."""
        claims = sorted(ticket.helper_claim for ticket in self.open.copy())
        return self.budget.spare + sum(claims[: max(len(claims) - busy, 0)])

    async def take_turn(self) -> None:
        """Between the pieces of an upload. Many at once would make each turn of the loop long."""
        if len(self.placed) > 2 * self.concurrency:
            async with self._reading:
                await asyncio.sleep(0)

    def make_room(self) -> bool:
        """Whether a place is free, if need be by ending the upload that has been silent longest."""
        if len(self.placed) >= self.places and (now := monotonic()) >= self._no_eviction_until:
            quietest = min(self.placed, key=attrgetter("silent_since"))
            self._no_eviction_until = min(quietest.silent_since, now) + SILENCE_SECONDS
            if now >= self._no_eviction_until:
                quietest.evict()
        return len(self.placed) < self.places

    def busy(self) -> BusyError:
        return BusyError(f"All {self.places} places for requests are taken. Try again shortly.")

    def admit(self) -> Ticket:
        if self.draining:
            raise DrainingError("This server is shutting down. Send the request again.")
        if not self.make_room():
            raise self.busy()
        ticket = Ticket(self)
        self.placed.add(ticket)
        self.open.add(ticket)
        self.admitted += 1
        return ticket

    def close(self) -> None:
        for pool in (self.workers, self.header_readers, self.helped_header_readers, self.helpers):
            pool.close()
