"""Parses the names of originals, and the prefixes that FOURTAP_SOURCES gives for them.

Both are compared only in this form, so that no spelling of a URL can slip past the list.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple
from urllib.parse import unquote_to_bytes

from app.errors import SourceNotAllowedError, SourceNotFoundError

DEFAULT_PORTS = {b"http": b"80", b"https": b"443"}

# Resolving symlinks costs the square of a path's depth.
_MAX_PATH_BYTES, _MAX_PATH_DEPTH = 4096, 64
# A proxy may have merged the slashes after the scheme.
_SCHEME = re.compile(rb"([A-Za-z][A-Za-z0-9+.-]*):/+")
_AUTHORITY = re.compile(rb"([a-z0-9._-]+|\[[0-9a-f:.]+\])(?::0*([0-9]{1,5})|:)?")


class Name(NamedTuple):
    root: tuple[bytes, ...]
    """The scheme, and for http also the host and the port. A relative name has none."""
    segments: tuple[bytes, ...]
    """The path's segments, decoded."""
    written: tuple[bytes, ...] | None = None
    """The segments as a URL spells them. A signed URL is valid only in that spelling."""
    query: bytes = b""

    def after(self, prefix: "Name") -> "Name | None":
        """Return the rest of the name, if it has the prefix and goes on beyond it."""
        count = len(prefix.segments)
        if self.root != prefix.root or self.segments[:count] != prefix.segments:
            return None
        rest = self.segments[count:]
        return Name((), rest, self.written and self.written[count:], self.query) if rest else None


def scheme_of(text: bytes) -> bytes | None:
    found = _SCHEME.match(text)
    return found[1].lower() if found else None


def relative(text: bytes) -> Name:
    return Name((), tuple(text.split(b"/")))


def reference(text: bytes) -> Name:
    """Parse the part of an http URL that follows its host."""
    path, _, query = text.partition(b"#")[0].partition(b"?")
    written = tuple(path.split(b"/"))
    return Name((), tuple(map(unquote_to_bytes, written)), written, query)


def absolute(text: bytes) -> Name:
    """Only an http URL has escapes and a query. In any other, the rest is a file's literal path."""
    scheme, rest = scheme_of(text) or b"", _SCHEME.sub(b"", text, count=1)
    if scheme not in DEFAULT_PORTS:
        return relative(rest)._replace(root=(scheme,))
    authority, _, rest = rest.partition(b"/")
    if not (found := _AUTHORITY.fullmatch(authority.lower())):  # This also refuses a user name.
        raise SourceNotAllowedError
    return reference(rest)._replace(root=(scheme, found[1], found[2] or DEFAULT_PORTS[scheme]))


def prefix(text: str) -> Name:
    """Parse a prefix, which ends in a slash."""
    encoded = text.encode(errors="surrogateescape")
    name = absolute(encoded) if scheme_of(encoded) else relative(encoded.lstrip(b"/"))
    if name.segments[:-1]:
        check(name.segments[:-1])
    return Name(name.root, name.segments[:-1])


def check(segments: Sequence[bytes], may_be_empty: bool = False) -> None:
    """Refuse a path that leads upwards, however often an origin decodes it."""
    layer = b"/".join(segments)
    if len(layer) > _MAX_PATH_BYTES or layer.count(b"/") >= _MAX_PATH_DEPTH:
        raise SourceNotFoundError(
            f"A link's path may be at most {_MAX_PATH_BYTES:,} bytes long and "
            f"{_MAX_PATH_DEPTH} names deep"
        )
    unsafe = rb"\.+(;.*)?" if may_be_empty else rb"\.*(;.*)?"
    for _ in range(4):
        names = re.split(rb"[/\\]", layer)
        if re.search(rb"[\0-\x1f]", layer) or any(re.fullmatch(unsafe, name) for name in names):
            break
        if layer == (layer := unquote_to_bytes(layer)):
            return
    raise SourceNotFoundError
