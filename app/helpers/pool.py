"""The helpers of one service process, and one request's use of them."""

import logging
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import count
from time import monotonic
from typing import Any, TypeVar

from app.errors import FourtapError, OutOfMemoryError
from app.helpers.child import Order, Reply
from app.helpers.process import HELPER_BYTES, Helper
from app.helpers.runner import CrashError, Runner

T = TypeVar("T")

# A helper often comes back sooner than a new one would start.
_PATIENCE_SECONDS = 0.05

logger = logging.getLogger("fourtap.helpers")


class Helpers:
    """A thread holds one at a time, so the threads bound their number, with one to spare."""

    def __init__(
        self,
        usual_count: int,
        memory_budget: int,
        spare_bytes: Callable[[], int],
        on_killed: Callable[[str], None],
        modules: Sequence[str] = (),
    ) -> None:
        """Each helper imports the `modules` as it starts."""
        self._modules = modules
        self.count = 0
        self._usual_count = usual_count
        self._memory_budget = memory_budget
        self._spare_bytes = spare_bytes
        self.on_killed = on_killed
        self._idle: list[Helper] = []
        self._all: set[Helper] = set()
        self._changed = threading.Condition()

    @property
    def idle_bytes(self) -> int:
        return sum(helper.held_bytes for helper in self._idle.copy())

    def take(self) -> Helper:
        with self._changed:
            if self.count > self._usual_count:
                self._changed.wait_for(lambda: self._idle, _PATIENCE_SECONDS)
            helper = self._idle.pop() if self._idle else None  # the warmest, so others can retire
        helper = helper or self._start()
        # With every worker on a helper, a small job should not have to wait for one to start.
        if (
            self.count == self._usual_count
            and not self._idle
            and self._spare_bytes() > HELPER_BYTES
        ):
            with suppress(OutOfMemoryError):
                spare = self._start()
                with self._changed:
                    self._idle.insert(0, spare)
        return helper

    def _start(self) -> Helper:
        try:
            helper = Helper(self._memory_budget, self._modules)
        except OSError as error:
            raise OutOfMemoryError(f"No helper could start: {error.strerror}. Try again.") from None
        with self._changed:
            self._all.add(helper)
            self.count = len(self._all)
        return helper

    def give_back(self, helper: Helper) -> None:
        helper.rest()
        with self._changed:
            self._idle.append(helper)
            self._changed.notify()

    def discard(self, helper: Helper) -> str:
        with self._changed:
            self._all.discard(helper)
            self.count = len(self._all)
        return helper.close()

    def retire(self, idle_seconds: float = float("inf")) -> None:
        """Those idle for that long, and as many as it takes for the rest to fit the budget."""
        if not self._idle:
            return
        with self._changed:
            self._idle.sort(key=lambda helper: (helper.is_alive, helper.idle_since))
            retired = []
            while self._idle and (
                not self._idle[0].is_alive
                or monotonic() - self._idle[0].idle_since >= idle_seconds
                or self.idle_bytes > self._spare_bytes()
            ):
                retired.append(self._idle.pop(0))
        if retired:  # the kernel takes a while to free a large process
            threading.Thread(target=lambda: list(map(self.discard, retired)), daemon=True).start()

    def close(self) -> None:
        with self._changed:
            idle, self._idle = self._idle, []
            for helper in self._all:
                helper.kill()
        for helper in idle:
            self.discard(helper)


class Session(Runner):
    """Keeps a helper from its first call until `release`. Any thread may `abandon` it."""

    def __init__(self, helpers: Helpers) -> None:
        self._helpers = helpers
        self._helper: Helper | None = None
        self._is_busy = False
        self._abandoned: FourtapError | None = None
        self._is_doomed = False
        self._lock = threading.Lock()

    def call(self, allowance: int, function: Callable[..., T], *arguments: Any) -> T:
        value: T = self._outcome(self._ask(Order(allowance, function, arguments)))
        return value

    def stream(
        self, allowance: int, generator: Callable[..., Iterator[T]], *arguments: Any
    ) -> Iterator[T]:
        for index in count():
            reply = self._ask(Order(allowance, generator, arguments), index)
            if isinstance(reply.error, StopIteration):
                return
            yield self._outcome(reply)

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
        with self._lock:
            helper, self._helper = self._helper, None
        if helper:
            self._helpers.give_back(helper)

    def _outcome(self, reply: Reply) -> Any:
        if reply.error:
            raise reply.error
        return reply.value

    def _ask(self, order: Order, index: int = 0) -> Reply:
        """For an order's result, or its stream's item of that index."""
        steps: list[Order | None] = [None if index else order]
        for _ in range(3):
            helper = self._helper or self._helpers.take()
            with self._lock:
                self._helper = helper
                self.checkpoint()
                self._is_busy = True
            reply = [helper.ask(step) for step in steps][-1]
            with self._lock:
                self._is_busy = False
                if reply and not self._is_doomed:
                    return reply
                self._helper = None
            self._note_death(helper)
            steps = [order, *[None] * index]
        raise OutOfMemoryError("The system keeps killing this request's helper. Send less.")

    def _note_death(self, helper: Helper) -> None:
        """Returns only if it was killed from outside, which is not this request's doing."""
        ending = self._helpers.discard(helper)
        if not self._is_doomed:
            logger.error("helper died", extra={"facts": {"helper": helper.pid, "by": ending}})
            self._helpers.on_killed("crash")
        self.checkpoint()
        if ending != "SIGKILL":
            raise CrashError(ending)
