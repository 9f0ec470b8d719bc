"""Runs one request's functions in a helper, and measures the CPU time that they use."""

import logging
import threading
from collections.abc import Callable, Iterator
from itertools import count
from typing import Any, TypeVar

from app.errors import DamagedImageError, FourtapError, OutOfMemoryError
from app.helpers.calls import Call
from app.helpers.helper import Helper, Reply
from app.helpers.pool import HelperPool
from app.helpers.runner import CrashError, Runner
from kernels import parallel

T = TypeVar("T")

logger = logging.getLogger("fourtap.helpers")

_ATTEMPTS = 3


class HelperRunner(Runner):
    """Keeps a helper from its first call until `release`.

    One thread makes the calls. Any thread may measure, pause or cancel them.
    """

    def __init__(self, pool: HelperPool) -> None:
        self.expected_seconds = 0.0
        """The CPU time that the calls since the last `release` were predicted to take."""
        self.has_spent_a_helper = False
        """Whether a helper was replaced because of this request's file."""
        self._pool = pool
        self._helper: Helper | None = None
        self._streaming: Helper | None = None
        self._cpu_at_start = 0.0
        self._is_busy = False
        self._cancellation: FourtapError | None = None
        self._was_killed = False
        self._lock = threading.Lock()

    def call(self, memory_limit: int, function: Callable[..., T], *arguments: Any) -> T:
        threads = parallel.reserved_threads()
        # A thread's stack counts against the limit too, although it is hardly touched.
        memory_limit += (threads - 1) * 2 * parallel.THREAD_BYTES
        value: T = self._ask(Call(memory_limit, function, arguments, threads=threads)).value
        return value

    def stream(
        self, memory_limit: int, generator: Callable[..., Iterator[T]], *arguments: Any
    ) -> Iterator[T]:
        for index in count():
            reply = self._ask(Call(memory_limit, generator, arguments, is_stream=True), index)
            if reply.is_end:
                return
            yield reply.value

    def expect(self, seconds: float) -> None:
        self.expected_seconds += seconds

    def checkpoint(self) -> None:
        if self._cancellation:
            raise type(self._cancellation)(*self._cancellation.args)

    def cpu_seconds(self) -> float:
        """Return the CPU time that the current helper has spent on this request."""
        with self._lock:
            return self._helper.cpu_seconds() - self._cpu_at_start if self._helper else 0.0

    def helper_bytes(self) -> int:
        with self._lock:
            return self._helper.private_bytes() if self._helper else 0

    def set_paused(self, is_paused: bool) -> None:
        with self._lock:
            if self._helper:
                self._helper.set_paused(is_paused)

    def cancel(self, error: FourtapError) -> None:
        """Make the next checkpoint raise this error. A call in progress goes on."""
        self._cancellation = self._cancellation or error

    def kill(self, error: FourtapError, reason: str) -> None:
        """Cancel, and also end a call in progress. `reason` is a label for the metrics."""
        with self._lock:
            self.cancel(error)
            if self._helper and self._is_busy and not self._was_killed:
                self._was_killed = True
                self._helper.kill()
                self._pool.on_killed(reason)

    def release(self) -> None:
        helper, self.expected_seconds = self._let_go(), 0.0
        if helper and self._pool.config.reuse:
            helper.set_paused(False)
            self._pool.give_back(helper)
        elif helper:
            self._pool.discard(helper, wait=False)

    def reset(self) -> None:
        """Give the helper up and forget a cancellation, so that the work can start again."""
        self.release()
        self._cancellation, self._was_killed = None, False

    def distrust(self) -> None:
        self.has_spent_a_helper = True
        if helper := self._let_go():
            self._pool.discard(helper)

    def _let_go(self) -> Helper | None:
        with self._lock:
            helper, self._helper = self._helper, None
        return helper

    def _ask(self, call: Call, index: int = 0) -> Reply:
        reply = self._ask_with_retries(call, index)
        if not reply.error:
            return reply
        if isinstance(reply.error, OutOfMemoryError):
            self._pool.note_failure()
        if isinstance(reply.error, DamagedImageError | MemoryError | RuntimeError):
            self.distrust()
        is_over_ceiling = call.memory_limit > self._pool.config.memory_ceiling
        if isinstance(reply.error, MemoryError) and is_over_ceiling:
            raise OutOfMemoryError(
                "The memory budget is too small for this file's decoder. "
                "Raise FOURTAP_MEMORY_BUDGET_BYTES."
            )
        try:
            raise reply.error
        finally:
            del reply  # Otherwise the error's traceback would hold this frame in a cycle.

    def _ask_with_retries(self, call: Call, index: int) -> Reply:
        """Return the call's result, or the item of its stream that has this index."""
        for _ in range(_ATTEMPTS):
            helper = self._helper or self._pool.take()
            with self._lock:
                if helper is not self._helper:
                    self._helper, self._cpu_at_start = helper, helper.cpu_seconds()
                self.checkpoint()
                self._is_busy = True
            try:
                first = index if helper is self._streaming else 0  # A new helper has to catch up.
                for item in range(first, index + 1):
                    reply = helper.ask(call, is_next=item > 0)
            finally:
                with self._lock:
                    self._is_busy = False
            if reply and not self._was_killed:
                self._streaming = helper if call.is_stream else self._streaming
                return reply
            self._let_go()
            self._handle_death(helper)
        raise OutOfMemoryError("The system keeps killing this request's helper. Send less.")

    def _handle_death(self, helper: Helper) -> None:
        """Raise an error, unless the system killed the helper, which is not the file's fault."""
        ending = self._pool.discard(helper)
        if not self._was_killed:
            logger.error("helper died", extra={"facts": {"helper": helper.pid, "by": ending}})
            self._pool.on_killed("crash")
        self.checkpoint()
        if ending != "SIGKILL":
            raise CrashError(ending)
