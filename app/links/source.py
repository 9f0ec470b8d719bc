"""The interface of a place that holds originals."""

from collections.abc import AsyncGenerator, Callable, Sequence
from typing import Protocol

Pieces = AsyncGenerator[bytes, None]


class Source(Protocol):
    def read(self, names: Sequence[bytes], expect: Callable[[int], None]) -> Pieces:
        """Yield the file.

        `expect` is first called with its length, if that is known, and may raise.
        """
