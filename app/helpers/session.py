"""One request's use of the helpers."""

import logging
import threading
from collections.abc import Callable, Iterator
from itertools import count
from typing import Any, TypeVar

from app.errors import DamagedImageError, FourtapError, OutOfMemoryError
from app.helpers.calls import Call
from app.helpers.pool import Helpers
from app.helpers.process import Helper, Reply
from app.helpers.runner import CrashError, Runner

T = TypeVar("T")

logger = logging.getLogger("fourtap.helpers")


class Session(Runner):
    """Keeps a helper from its first call until `release`. Any thread may `abandon` it."""

    def __init__(self, helpers: Helpers) -> None:
        self._helpers = helpers
        self._helper: Helper | None = None
        self._streaming: Helper | None = None
        self._is_busy = False
        self._abandoned: FourtapError | None = None
        self._is_doomed = False
        self._lock = threading.Lock()

    def call(self, allowance: int, function: Callable[..., T], *arguments: Any) -> T:
        value: T = self._ask(Call(allowance, function, arguments)).value
        return value

    def stream(
        self, allowance: int, generator: Callable[..., Iterator[T]], *arguments: Any
    ) -> Iterator[T]:
        for index in count():
            reply = self._ask(Call(allowance, generator, arguments, is_stream=True), index)
            if reply.is_end:
                return
            yield reply.value

    def checkpoint(self) -> None:
        if self._abandoned:
            raise type(self._abandoned)(*self._abandoned.args)

    def abandon(self, reason: FourtapError, kill: bool) -> None:
        with self._lock:
            self._abandoned = self._abandoned or reason
            if kill and self._helper and self._is_busy and not self._is_doomed:
                self._is_doomed = True
                self._helper.kill()
                self._helpers.on_killed(self._abandoned.code)

    def release(self) -> None:
        if helper := self._let_go():
            self._helpers.give_back(helper)

    def distrust(self) -> None:
        if helper := self._let_go():
            self._helpers.discard(helper)
            self._helpers.keep_one_spare()

    def _let_go(self) -> Helper | None:
        with self._lock:
            helper, self._helper = self._helper, None
        return helper

    def _ask(self, call: Call, index: int = 0) -> Reply:
        reply = self._attempts(call, index)
        if not reply.error:
            return reply
        if isinstance(reply.error, DamagedImageError | MemoryError | RuntimeError):
            self.distrust()
        if isinstance(reply.error, MemoryError) and call.allowance > self._helpers.recipe.ceiling:
            raise OutOfMemoryError(
                "The memory budget is too small for this file's decoder. "
                "Raise FOURTAP_MEMORY_BUDGET_BYTES."
            )
        try:
            raise reply.error
        finally:
            del reply  # or its traceback would hold this frame in a cycle

    def _attempts(self, call: Call, index: int) -> Reply:
        """For a call's result, or its stream's item of that index."""
        for _ in range(3):
            helper = self._helper or self._helpers.take()
            with self._lock:
                self._helper = helper
                self.checkpoint()
                self._is_busy = True
            try:
                first = index if helper is self._streaming else 0  # a new helper catches up
                for item in range(first, index + 1):
                    reply = helper.ask(call, is_next=item > 0)
            finally:
                with self._lock:
                    self._is_busy = False
            if reply and not self._is_doomed:
                self._streaming = helper if call.is_stream else self._streaming
                return reply
            self._let_go()
            ending = self._note_death(helper)
        if not helper.is_ready:
            raise self._helpers.cannot_start(ending)
        raise OutOfMemoryError("The system keeps killing this request's helper. Send less.")

    def _note_death(self, helper: Helper) -> str:
        """Returns only if it was killed from outside or never started: no file did that."""
        ending = self._helpers.discard(helper)
        if not self._is_doomed:
            logger.error("helper died", extra={"facts": {"helper": helper.pid, "by": ending}})
            self._helpers.on_killed("crash")
        self.checkpoint()
        if helper.is_ready and ending != "SIGKILL":
            raise CrashError(ending)
        return ending
