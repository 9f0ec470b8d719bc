"""The interface through which a request runs functions that may need a helper."""

from collections.abc import Callable, Iterator
from typing import Any, TypeVar

T = TypeVar("T")


class Runner:
    """Runs functions in this process. Its subclass `HelperRunner` runs them in a helper.

    `memory_limit` is the memory that a function may take. A function returns numbers, text, bytes,
    arrays of bytes and tuples of those, as its annotation says. An array is valid until `release`,
    or until the next item of the same stream.
    """

    def call(self, memory_limit: int, function: Callable[..., T], *arguments: Any) -> T:
        return function(*arguments)

    def stream(
        self, memory_limit: int, generator: Callable[..., Iterator[T]], *arguments: Any
    ) -> Iterator[T]:
        return generator(*arguments)

    def expect(self, seconds: float) -> None:
        """Add this predicted CPU time to what the following calls are allowed."""

    def checkpoint(self) -> None:
        """Raise if nobody waits for the result any more. Long work calls this between its steps."""

    def distrust(self) -> None:
        """Discard the helper, since a file may have taken it over."""

    def release(self) -> None:
        """Give the helper up. A later call takes another."""


class CrashError(Exception):
    """The helper died while it ran the function. The message says how."""


IN_PROCESS = Runner()
