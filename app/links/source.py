"""The interface of a place that holds originals."""

import re
from collections.abc import AsyncGenerator, Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

Pieces = AsyncGenerator[bytes, None]

_STRONG_TAG = re.compile(r'"[!#-~]{1,128}"')


@dataclass
class Original:
    """One link's file, and what is known of its version."""

    names: Sequence[bytes]
    cached_tag: str | None = None
    """The source's ETag for the version from which the client's copy was made."""
    tag: str | None = None
    """The source's ETag for the present version, if it is a strong one."""

    @property
    def is_unchanged(self) -> bool:
        return self.tag is not None and self.tag == self.cached_tag


def strong_tag(text: str | None) -> str | None:
    return text if text and _STRONG_TAG.fullmatch(text) else None


class Source(Protocol):
    def read(self, original: Original, expect: Callable[[int], None]) -> Pieces:
        """Set the original's `tag`, and yield the file unless it is unchanged.

        `expect` is first called with its length, if that is known, and may raise.
        """
