"""How one request's risky functions are run."""

from collections.abc import Callable, Iterator
from typing import Any, TypeVar

T = TypeVar("T")


class Runner:
    """Runs them here and now. A `HelperRunner` uses a helper.

    `allowance` is the memory that a function may take. It gives numbers, text, bytes, arrays of
    bytes and tuples of those, as its annotation says. An array is valid until `release`, or until
    the next item of the same stream.
    """

    def call(self, allowance: int, function: Callable[..., T], *arguments: Any) -> T:
        return function(*arguments)

    def stream(
        self, allowance: int, generator: Callable[..., Iterator[T]], *arguments: Any
    ) -> Iterator[T]:
        return generator(*arguments)

    def expect(self, seconds: float) -> None:
        """Add this predicted CPU time to what the following calls are allowed."""

    def checkpoint(self) -> None:
        """For work to call between its steps: raises once nobody waits for the result."""

    def distrust(self) -> None:
        """A file may have taken the helper over, and it must see no other."""

    def release(self) -> None:
        """The request's work is over, for now."""


class CrashError(Exception):
    """The helper died while it ran the function. The message says how."""


IN_PROCESS = Runner()
