"""What one request holds of the server. Only the event loop uses this module."""

import asyncio
import math
from collections.abc import AsyncIterator
from concurrent.futures import Future
from contextlib import asynccontextmanager
from enum import IntEnum, auto
from time import monotonic
from typing import Any, NamedTuple

from app.helpers.helper_runner import HelperRunner
from app.scheduling.budget import Lease
from app.scheduling.sender import Sender


class Phase(IntEnum):
    """The phases of a request, in order. docs/architecture.md shows what each one holds."""

    RECEIVING = auto()
    PROBING = auto()
    WAITING = auto()
    WORKING = auto()
    SENDING = auto()
    CLOSED = auto()


class Cost(NamedTuple):
    """What a function that runs on a thread is expected to need."""

    nbytes: int = 0
    """The memory that the work needs beside the upload."""
    needs_helper: bool = False
    is_small: bool = True
    """Whether the work may pass larger work in the queue."""


class Ticket:
    """One request's share of the server. A thread cannot be killed, so this may outlast a reply."""

    def __init__(self, memory: Lease, runner: HelperRunner, is_link: bool) -> None:
        self.memory, self.runner, self.is_link = memory, runner, is_link
        self.phase = Phase.RECEIVING
        self.sender = Sender()
        self.upload_bytes = 0
        self.kept_bytes = 0
        """The memory that stays in use after the work, which is mainly the unsent response."""
        self.deadline = math.inf
        self.cost = Cost()
        self.work: Future[Any] | None = None
        """The function that is queued or running on a thread."""
        self.is_long = False
        """Whether a helper has overrun its CPU allowance, which puts the job in the long queue."""
        self.is_evicted = False
        self.must_restart = False
        """Whether the work is being stopped for its memory, to start again later."""
        self.is_answered = False
        self._time_limit: asyncio.Timeout | None = None

    @property
    def is_processing(self) -> bool:
        return Phase.RECEIVING < self.phase < Phase.SENDING

    @property
    def is_overrunning(self) -> bool:
        is_late = self.is_long if self.is_processing else self.sender.is_overrunning
        return is_late and not (self.is_evicted or self.is_answered)

    @property
    def is_overdue(self) -> bool:
        """Whether the work is still running after the deadline."""
        return self.work is not None and self.work.running() and monotonic() >= self.deadline

    @asynccontextmanager
    async def time_limit(self, seconds: float) -> AsyncIterator[None]:
        """Raise TimeoutError in the block after this time, or as soon as the ticket is evicted."""
        try:
            async with asyncio.timeout(seconds) as self._time_limit:
                yield
        finally:
            self._time_limit = None
        if self.is_evicted:  # The block ended just too late.
            raise TimeoutError

    def evict(self) -> None:
        self.is_evicted = True
        if self._time_limit and not self._time_limit.expired():
            self._time_limit.reschedule(0)

    def note_sent(self, nbytes: int) -> None:
        self.kept_bytes -= nbytes
        if self.phase is Phase.SENDING:
            self.memory.shrink_to(self.kept_bytes)
