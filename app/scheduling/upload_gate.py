"""Decides when a large upload or fetch may go on. Only the event loop uses this module.

Large uploads that arrive together would fill the budget, and leave no room to process any of them.
So the later ones wait in their sockets, where they hold none of our memory.
"""

import asyncio

from app.scheduling.ticket import Ticket

# These are shares of the memory budget.
_MAX_SMALL_SHARE, _MAX_CLAIMED_SHARE = 1 / 64, 1 / 4
# A declared length may be false, so it counts only while the bytes keep to this pace.
_GRACE_SECONDS, _WHOLE_UPLOAD_SECONDS = 0.1, 2.0
_CHECK_INTERVAL_SECONDS = 0.01


class UploadGate:
    """A large upload claims its declared length, from its first bytes until its job has memory."""

    def __init__(self, memory_budget: int) -> None:
        self._max_small_bytes = _MAX_SMALL_SHARE * memory_budget
        self._max_claimed_bytes = _MAX_CLAIMED_SHARE * memory_budget
        self._graces: dict[Ticket, float] = {}
        self._line = asyncio.Lock()

    async def enter(self, ticket: Ticket) -> None:
        """Wait until the ticket's claim fits beside the earlier claims, or is the only claim."""
        if ticket.sender.declared_bytes > self._max_small_bytes:
            async with self._line:
                # No event marks the moment at which a sender falls behind, so this has to poll.
                while not self._has_room_for(ticket.sender.declared_bytes):
                    await asyncio.sleep(_CHECK_INTERVAL_SECONDS)
                # An origin may take a while over its first byte and still be fast.
                self._graces[ticket] = ticket.sender.seconds_waited + _GRACE_SECONDS

    def leave(self, ticket: Ticket) -> None:
        self._graces.pop(ticket, None)

    def _has_room_for(self, nbytes: int) -> bool:
        claimed = sum(map(self._claimed_bytes, self._graces))
        return not claimed or claimed + nbytes <= self._max_claimed_bytes

    def _claimed_bytes(self, ticket: Ticket) -> int:
        sender = ticket.sender
        earned = _WHOLE_UPLOAD_SECONDS * ticket.memory.held / sender.declared_bytes
        is_behind = sender.seconds_waited > self._graces[ticket] + earned
        return 0 if is_behind or ticket.is_overrunning else sender.declared_bytes
