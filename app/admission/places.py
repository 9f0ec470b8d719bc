"""The places for requests, and all that they share. Used from the event loop alone."""

from collections.abc import Callable
from time import monotonic

from app.admission.budget import Budget
from app.admission.ticket import Ticket
from app.admission.workers import Workers
from app.errors import BusyError, DrainingError
from app.helpers.child import NICENESS
from app.helpers.pool import Helpers

SILENCE_SECONDS = 1.0
"""After this long, an upload gives up its place to a request that has none."""
_CODECS = "app.imaging.readers", "app.imaging.writers"


class Admission:
    def __init__(
        self, concurrency: int, queue: int, memory_bytes: int, on_stopped: Callable[[str], None]
    ) -> None:
        """`on_stopped` hears of work that is `overdue`, and why each helper's work was killed."""
        self.concurrency = concurrency
        self.places = concurrency + queue
        self.placed: set[Ticket] = set()
        """Requests that are uploading, waiting or being worked on."""
        self.open: set[Ticket] = set()
        """Those, and the ones whose response is still being sent."""
        self.admitted = 0
        self.draining = False
        self.on_stopped = on_stopped
        self.helpers = Helpers(
            concurrency, memory_bytes, lambda: self.budget.spare, on_stopped, _CODECS
        )
        self.budget: Budget = Budget(memory_bytes, self.helpers.retire)
        self.workers = Workers(concurrency, "fourtap-worker", NICENESS)
        # Apart from the workers, so that a refusal does not queue behind pixel work; and apart
        # from each other, so that no JPEG or PNG waits for a header that may take any time.
        self.header_readers = Workers(2, "fourtap-header")
        self.helped_header_readers = Workers(4, "fourtap-helped-header")

    @property
    def overdue(self) -> int:
        return sum(ticket.is_overdue for ticket in self.open.copy())

    def make_room(self) -> bool:
        """Whether a place is free, if need be by ending the upload that has been silent longest."""
        if len(self.placed) >= self.places:
            quietest = min(self.placed, key=lambda ticket: ticket.silent_since)
            if monotonic() - quietest.silent_since >= SILENCE_SECONDS:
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
