"""What a place for originals provides."""

from collections.abc import AsyncGenerator, Callable, Sequence
from typing import Protocol

Pieces = AsyncGenerator[bytes, None]


class Source(Protocol):
    def read(self, names: Sequence[bytes], expect: Callable[[int], None]) -> Pieces:
        """`expect` hears the file's length first, if that is known, and may refuse it."""
