"""The helpers of one process."""

import threading
from collections.abc import Callable
from contextlib import suppress
from time import monotonic

from app.errors import OutOfMemoryError
from app.helpers.process import HELPER_BYTES, Helper, Recipe

# A helper often comes back sooner than a new one would start.
_PATIENCE_SECONDS = 0.05


class Helpers:
    """A thread holds one at a time, so the threads bound their number, with one to spare."""

    def __init__(
        self,
        usual_count: int,
        recipe: Recipe,
        room: Callable[[int], int] = lambda _: 1 << 62,
        on_killed: Callable[[str], None] = lambda _: None,
    ) -> None:
        """`room` gives the bytes that idle helpers may hold, beside that many busy ones."""
        self.recipe = recipe
        self.on_killed = on_killed
        self.failed_to_start_at = -float("inf")
        self._usual_count = usual_count
        self._room = room
        self._idle: list[Helper] = []
        self._all: set[Helper] = set()
        self._changed = threading.Condition()

    @property
    def count(self) -> int:
        return len(self._all)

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
        if self.count == self._usual_count:
            self.keep_one_spare()
        return helper

    def keep_one_spare(self) -> None:
        if not self._idle and self._room(self.count) > HELPER_BYTES:
            with suppress(OutOfMemoryError):
                spare = self._start()
                with self._changed:
                    self._idle.insert(0, spare)

    def _start(self) -> Helper:
        try:
            helper = Helper(self.recipe)
        except OSError as error:
            raise self.cannot_start(error.strerror) from None
        with self._changed:
            self._all.add(helper)
        return helper

    def cannot_start(self, cause: str | None) -> OutOfMemoryError:
        self.failed_to_start_at = monotonic()
        return OutOfMemoryError(f"No helper could start: {cause}. Try again.")

    def give_back(self, helper: Helper) -> None:
        helper.rest()
        with self._changed:
            self._idle.append(helper)
            self._changed.notify()

    def discard(self, helper: Helper) -> str:
        with self._changed:
            self._all.discard(helper)
        return helper.close()

    def retire(self, idle_seconds: float = float("inf")) -> None:
        """Those idle for that long, and as many as it takes for the rest to fit the budget."""
        if not self._idle:
            return
        with self._changed:
            self._idle.sort(key=lambda helper: (helper.is_alive, helper.idle_since))
            retired, room = [], self._room(self.count - len(self._idle))
            while self._idle and (
                not self._idle[0].is_alive
                or monotonic() - self._idle[0].idle_since >= idle_seconds
                or self.idle_bytes > room
            ):
                retired.append(self._idle.pop(0))
            self._all.difference_update(retired)

        def close_them() -> None:
            for helper in retired:
                helper.close()

        if retired:
            try:  # the kernel takes a while to free a large process
                threading.Thread(target=close_them, daemon=True).start()
            except RuntimeError:
                close_them()

    def close(self) -> None:
        with self._changed:
            idle, self._idle = self._idle, []
            for helper in self._all:
                helper.kill()
        for helper in idle:
            self.discard(helper)
