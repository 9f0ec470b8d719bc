"""The template and the helpers of one service process."""

import logging
import threading
from collections.abc import Callable
from contextlib import closing, suppress
from time import monotonic

from app.errors import OutOfMemoryError
from app.helpers import accounting, confinement
from app.helpers.config import HELPER_BYTES, HelperConfig
from app.helpers.helper import Helper
from app.helpers.template import Template

logger = logging.getLogger("fourtap.helpers")

_START_ATTEMPTS = 3
_UNREADY_SECONDS = 1.0


class HelperPool:
    """Hands out helpers to any thread. The template starts when the first one is needed."""

    def __init__(
        self,
        config: HelperConfig,
        spare_bytes: Callable[[], int] = lambda: 1 << 62,
        on_killed: Callable[[str], None] = lambda _: None,
    ) -> None:
        """`spare_bytes` returns the memory that idle helpers may hold."""
        self.config = config
        self.on_killed = on_killed
        self._failed_at = -float("inf")
        self._spare_bytes = spare_bytes
        self._template: Template | None = None
        self._idle: list[Helper] = []
        """The most recently used helper comes last."""
        self._all: set[Helper] = set()
        self._is_closed = False
        self._lock = threading.RLock()

    @property
    def count(self) -> int:
        return len(self._all)

    @property
    def has_just_failed(self) -> bool:
        """Whether a helper, or a thread within one, could not start a moment ago."""
        return monotonic() - self._failed_at < _UNREADY_SECONDS

    @property
    def idle_bytes(self) -> int:
        return sum(helper.held_bytes for helper in self._idle.copy())

    @property
    def template_bytes(self) -> int:
        template = self._template
        return accounting.anonymous_bytes(template.pid) if template else 0

    def take(self) -> Helper:
        """Return a helper that is ready for calls, or raise OutOfMemoryError."""
        for _ in range(_START_ATTEMPTS):
            helper = None
            try:
                with self._lock:
                    self._drop_dead_processes()
                    helper = self._idle.pop() if self._idle else self._fork()
                helper.wait_until_ready()
                return helper
            except OSError as error:
                cause = error.strerror or str(error)
                if helper:
                    self.discard(helper)
        self.note_failure()
        raise OutOfMemoryError(f"No helper could start: {cause}. Try again.")

    def give_back(self, helper: Helper) -> None:
        helper.end_request()
        with self._lock:
            self._idle.append(helper)

    def discard(self, helper: Helper, wait: bool = True) -> str:
        """Kill a helper. With `wait`, return how it ended."""
        with self._lock:
            self._all.discard(helper)
        self.keep_one_spare()
        return helper.close(wait)

    def keep_one_spare(self) -> None:
        """Fork a helper ahead of time if none is idle, without waiting for it to start."""
        with self._lock, suppress(OSError):
            self._drop_dead_processes()
            if not self._idle and self._spare_bytes() >= HELPER_BYTES:
                self._idle.append(self._fork())

    def retire(self, idle_seconds: float = float("inf")) -> None:
        """End idle helpers until the rest fit the budget.

        Also end each helper that has been idle for `idle_seconds`, except the last.
        """
        if not self._idle:
            return
        with self._lock:
            while self._idle and (
                self.idle_bytes > self._spare_bytes()
                or (len(self._idle) > 1 and monotonic() - self._idle[0].idle_since >= idle_seconds)
            ):
                self._drop(self._idle[0])

    def sandbox_layers(self) -> str:
        """Return the layers that confine a real helper, as in `seccomp+landlock`."""
        helper = self.take()
        self.give_back(helper)
        return helper.sandbox_layers

    def note_failure(self) -> None:
        self._failed_at = monotonic()

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
            self._close_template()

    def _fork(self) -> Helper:
        if self._is_closed:
            raise ChildProcessError(0, "the service is stopping")
        self._template = self._template or Template(self.config)
        helper = Helper(self._template, self.config)
        self._all.add(helper)
        return helper

    def _drop_dead_processes(self) -> None:
        if self._template and not self._template.is_alive:
            logger.error("template died", extra={"facts": {"template": self._template.pid}})
            self._close_template()
        for helper in [each for each in self._idle if each.has_ended]:
            self._drop(helper)

    def _close_template(self) -> None:
        while self._idle:
            self._drop(self._idle[0])
        if self._template:
            self._template.close()
            self._template = None

    def _drop(self, idle: Helper) -> None:
        self._idle.remove(idle)
        self._all.discard(idle)
        idle.close(wait=False)


def available_confinement() -> str:
    """Start a helper only to learn its sandbox layers, and return them."""
    with closing(HelperPool(HelperConfig(0))) as pool, suppress(OutOfMemoryError):
        return pool.sandbox_layers()
    return confinement.NONE
