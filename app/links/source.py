"""The interface of a place that holds originals."""

import re
from collections.abc import AsyncGenerator, Callable
from dataclasses import dataclass
from email.utils import mktime_tz, parsedate_tz
from typing import Protocol

from app.links.names import Name

Pieces = AsyncGenerator[bytes, None]

_STRONG_TAG = re.compile(r'"[!#-~]{1,128}"')
_YEAR_10000 = 253_402_300_800


@dataclass
class Original:
    """One link's file, and what is known of its version. Times are in Unix seconds."""

    name: Name
    """The file's name within its source."""
    identity: object = None
    """A value that distinguishes this file from the files of every other source."""
    cached_tag: str | None = None
    """The source's ETag for the version from which the client's copy was made."""
    cached_time: int | None = None
    """The client's `If-Modified-Since`, if it sent no tag."""
    tag: str | None = None
    """The source's ETag for the present version, if it is a strong one."""
    modified: int | None = None

    @property
    def is_unchanged(self) -> bool:
        if self.cached_time is not None and self.modified is not None:
            return self.modified <= self.cached_time
        return self.tag is not None and self.tag == self.cached_tag


def strong_tag(text: str | None) -> str | None:
    return text if text and _STRONG_TAG.fullmatch(text) else None


def http_time(text: str | None) -> int | None:
    """Parse an HTTP date. One that is malformed counts as absent."""
    try:
        seconds = mktime_tz(parts) if text and (parts := parsedate_tz(text)) else -1
    except (ValueError, OverflowError):
        return None
    return seconds if 0 <= seconds < _YEAR_10000 else None


class Source(Protocol):
    takes_urls: bool
    """Whether a name may have a query, and keeps the spelling of its URL."""

    def read(self, original: Original, expect: Callable[[int], None]) -> Pieces:
        """Set the original's `tag` and `modified`, and yield the file unless it is unchanged.

        `expect` is first called with its length, if that is known, and may raise.
        """
