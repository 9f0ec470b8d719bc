"""Makes a link's ETag, on which all replicas agree without trusting any clock."""

import base64
import hashlib
import re
from contextlib import suppress

from zlib_ng import zlib_ng

from app.imaging.readers.base import Data
from app.links.source import Original, strong_tag


class EntityTags:
    """The ETags of one link.

    If the source has a strong ETag, our ETag ends with it. A client's ETag then says which version
    to ask the source about, so a 304 downloads nothing.
    """

    def __init__(self, identity: object, recipe: object, if_none_match: str) -> None:
        """`recipe` is everything but the original that decides the response's bytes."""
        self._facts = recipe
        self._start = f'"{_digest(identity, self._facts)}.'
        self._offered = re.findall(r'"[^"]*"|\*', if_none_match)

    def cached_source_tag(self) -> str | None:
        for tag in self._offered:
            if tag.startswith(self._start):
                with suppress(ValueError):
                    own = base64.urlsafe_b64decode(tag[len(self._start) : -1] + "==")
                    return strong_tag(own.decode())
        return None

    def of(self, original: Original, data: Data) -> str | None:
        """Return None if the source has no tag, and a date has saved reading the file."""
        if original.tag:
            encoded = base64.urlsafe_b64encode(original.tag.encode()).decode().rstrip("=")
            return f'{self._start}{encoded}"'
        if original.is_unchanged:
            return None
        return f'"{_digest(len(data), zlib_ng.crc32(data), self._facts)}"'

    def client_has(self, tag: str | None) -> bool:
        return tag in self._offered or "*" in self._offered


def _digest(*facts: object) -> str:
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:32]
