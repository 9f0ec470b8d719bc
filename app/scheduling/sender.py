"""Measures how long the sender of an upload, or a link's source, keeps the server waiting."""

import math
from time import monotonic

MAX_PAUSE_SECONDS = 1.0
"""The longest that an upload or a fetch may stall, however fast it was before."""

_MIN_BYTES_PER_SECOND = 32 << 10


class Sender:
    """The far end of an upload or a fetch. The more bytes it sends, the longer it may pause."""

    def __init__(self) -> None:
        self.declared_bytes = 0
        self.overruns_at = math.inf
        self._earned_seconds = MAX_PAUSE_SECONDS
        self._waited, self._waiting_since = 0.0, math.inf

    @property
    def is_overrunning(self) -> bool:
        return monotonic() >= self.overruns_at

    @property
    def seconds_waited(self) -> float:
        return self._waited + max(monotonic() - self._waiting_since, 0)

    def start_waiting(self) -> None:
        self._waiting_since = monotonic()
        self.overruns_at = self._waiting_since + self._earned_seconds

    def stop_waiting(self, received_bytes: int = 0) -> None:
        self._waited, self._waiting_since = self.seconds_waited, math.inf
        earned = max(self.overruns_at - monotonic(), 0) + received_bytes / _MIN_BYTES_PER_SECOND
        self._earned_seconds, self.overruns_at = min(earned, MAX_PAUSE_SECONDS), math.inf
