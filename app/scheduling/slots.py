"""The queue slots, which bound the requests in progress. Only the event loop uses this module."""

from time import monotonic

from app.errors import BusyError
from app.scheduling.long_queue import Resource, reclaim
from app.scheduling.ticket import Phase, Ticket

_DISPLACED_PER_SLOT = 4
# Under overload, searching the slots for each refused request would cost more than refusing it.
_SEARCH_INTERVAL_SECONDS = 0.005


class Slots:
    """A request holds a slot while it is uploading, fetching, waiting or being worked on.

    When all are taken, a link that only waits for its origin is displaced: it goes on without a
    slot, and needs one again once it has its image. Failing that, an overrunning request is
    evicted. Eviction alone would not do, because evicted callers come back at once, and new
    fetches that have not overrun yet would then hold every slot.
    """

    def __init__(self, count: int) -> None:
        self.count = count
        self._holders: set[Ticket] = set()
        self._displaced: set[Ticket] = set()
        self._no_search_until = 0.0

    @property
    def taken(self) -> int:
        return len(self._holders)

    def take(self, ticket: Ticket) -> None:
        """Give the ticket a slot unless it has one, or raise BusyError."""
        self._displaced.discard(ticket)
        if ticket not in self._holders and not self.make_room():
            raise self.busy_error()
        self._holders.add(ticket)
        if ticket.is_link:
            self._no_search_until = 0.0

    def release(self, ticket: Ticket) -> None:
        self._holders.discard(ticket)
        self._displaced.discard(ticket)

    def make_room(self) -> bool:
        """Free a slot if none is free and one can be freed. Return whether one is free now."""
        if self.taken < self.count:
            return True
        if monotonic() < self._no_search_until:
            return False
        if self._displace_a_fetch() or self._evict_one_of(self._holders):
            return True
        self._no_search_until = monotonic() + _SEARCH_INTERVAL_SECONDS
        return False

    def busy_error(self) -> BusyError:
        return BusyError(f"All {self.count} queue slots are taken. Try again shortly.")

    def _displace_a_fetch(self) -> bool:
        fetches = (t for t in self._holders if t.is_link and t.phase is Phase.RECEIVING)
        fetch = min(fetches, key=lambda ticket: ticket.sender.overruns_at, default=None)
        has_room = len(self._displaced) < _DISPLACED_PER_SLOT * self.count
        if fetch is None or not (has_room or self._evict_one_of(self._displaced)):
            return False
        self._holders.remove(fetch)
        self._displaced.add(fetch)
        return True

    def _evict_one_of(self, tickets: set[Ticket]) -> bool:
        evicted = reclaim(Resource.SLOT, 1, tickets)
        tickets.difference_update(evicted)
        return bool(evicted)
