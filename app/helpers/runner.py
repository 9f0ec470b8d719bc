"""How one request's risky functions are run."""

from collections.abc import Callable, Iterator
from typing import Any, TypeVar

T = TypeVar("T")


class Runner:
    """Runs them here and now, as suits a command with no deadline. A `Session` uses a helper.

    `allowance` is the memory that a function may take. An array that it gives is valid until the
    next call, or the next item of the same stream.
    """

    def call(self, allowance: int, function: Callable[..., T], *arguments: Any) -> T:
        return function(*arguments)

    def stream(
        self, allowance: int, generator: Callable[..., Iterator[T]], *arguments: Any
    ) -> Iterator[T]:
        return generator(*arguments)

    def checkpoint(self) -> None:
        """For work to call between its steps: raises once nobody waits for the result."""


class CrashError(Exception):
    """The helper died while it ran the function. The message says how."""


IN_PROCESS = Runner()
