"""What one request holds of the server. Only the event loop uses this module."""

import math
from collections.abc import Callable
from concurrent.futures import Future
from time import monotonic

from app.errors import DeadlineError
from app.helpers.helper_runner import HelperRunner
from app.scheduling.budget import Lease


class Ticket:
    """One request's memory, helper and deadline, from its admission until its work has ended.

    A thread cannot be killed, so a ticket may outlast its response.
    """

    def __init__(self, memory: Lease, runner: HelperRunner) -> None:
        self.memory = memory
        self.runner = runner
        self.declared_bytes = 0
        """The length that its upload or fetch announced, if any."""
        self.deadline = math.inf
        self.work: Future[None] | None = None
        """Its work on a thread, while that is queued or running."""
        self.is_fetching = False
        self.is_closed = False
        """Whether its response has ended."""
        self.overruns_at = math.inf
        """From this moment on it is overrunning: it has taken longer than its size allows."""
        self.has_overrun = False
        self.is_evicted = False
        self.on_eviction: Callable[[], None] | None = None
        """Ends its upload or fetch, if one is in progress."""
        self._timeout_seconds = 0.0

    @property
    def is_overrunning(self) -> bool:
        return not self.is_evicted and monotonic() >= self.overruns_at

    @property
    def is_overdue(self) -> bool:
        """Whether its work is still running after its deadline."""
        return self.work is not None and self.work.running() and monotonic() >= self.deadline

    def start_clock(self, seconds: float) -> None:
        self._timeout_seconds, self.deadline = seconds, monotonic() + seconds

    def timeout_error(self) -> DeadlineError:
        return DeadlineError(
            f"The work was not done after {self._timeout_seconds:g} seconds. "
            "Try again, ask for less, or raise FOURTAP_TIMEOUT_SECONDS."
        )

    def evict(self) -> None:
        """End an overrunning request, because another one needs what it holds."""
        self.is_evicted = True
        if self.on_eviction:
            self.on_eviction()
            return
        error = DeadlineError(
            "This file takes far longer than its size suggests, and was stopped to make room for "
            "other requests. Try again when the server is less busy, or send a simpler file."
        )
        self.runner.kill(error, "evicted")
