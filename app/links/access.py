"""Decides who may ask for a link, which file it names, and how long its answer may be cached."""

import base64
import hmac
import re
import time
from email.utils import formatdate
from typing import NamedTuple
from urllib.parse import unquote_to_bytes

from app.errors import ForbiddenLinkError, SourceNotFoundError
from app.parameters import Pairs, query_pairs
from app.settings import Settings

PREFIX = "/images/"

# Resolving symlinks costs the square of a path's depth.
_MAX_PATH_BYTES, _MAX_PATH_DEPTH = 4096, 64


class Grant(NamedTuple):
    query: Pairs
    """The query without `sig` and `expires`."""
    expires: int | None = None


def is_public(settings: Settings) -> bool:
    """Return whether a link proves its own validity, so that no token is asked for."""
    return bool(settings.link_key or settings.link_widths or settings.link_presets)


def grant(path: bytes, query: bytes, settings: Settings) -> Grant:
    """Check a link's path and query as they were sent, or raise ForbiddenLinkError."""
    signed = re.fullmatch(rb"(?:(.*)&)?sig=([^&]*)", query)
    if signed and settings.link_key:
        message = path if signed[1] is None else path + b"?" + signed[1]
        digest = hmac.digest(settings.link_key.encode(errors="surrogateescape"), message, "sha256")
        if not hmac.compare_digest(base64.urlsafe_b64encode(digest).rstrip(b"="), signed[2]):
            raise ForbiddenLinkError("sig does not match this path and query. Sign them as sent.")
        return _until_it_expires(_pairs(signed[1] or b""))
    if is_public(settings) and not _is_listed(query, settings):
        ways = ["a signature as its last parameter, sig"] if settings.link_key else []
        if widths := ", ".join(map(str, settings.link_widths)):
            ways.append(f"a width of {widths}, and no other parameter but format=auto")
        if presets := ", ".join(settings.link_presets):
            ways.append(f"a preset of {presets}, and no other parameter")
        raise ForbiddenLinkError(f"A link needs {'; or '.join(ways)}.")
    return Grant(_pairs(query))


def is_private(settings: Settings) -> bool:
    """Return whether answers are only for the holders of the token."""
    return bool(settings.token) and not is_public(settings)


def cache_headers(grant: Grant, settings: Settings) -> dict[str, str]:
    """Call this once the work is done, since a link's remaining life counts from then."""
    max_age, headers = settings.link_max_age, {}
    if grant.expires is not None:
        now = time.time()
        max_age = max(min(max_age, int(grant.expires - now)), 0)
        # nginx adds no Age to what it serves, so it needs the end as a time and not as a duration.
        end = min(int(now) + settings.link_max_age, grant.expires)
        headers = {"X-Accel-Expires": f"@{end - 1}", "Expires": formatdate(end, usegmt=True)}
    audience = "private" if is_private(settings) else "public"
    return headers | {"Cache-Control": f"{audience}, max-age={max_age}"}


def names_in(path: bytes) -> list[bytes]:
    """Split a path into names, none of which leads upwards however often an origin decodes it."""
    decoded = layer = unquote_to_bytes(path).removeprefix(PREFIX.encode())
    if len(decoded) > _MAX_PATH_BYTES or decoded.count(b"/") >= _MAX_PATH_DEPTH:
        raise SourceNotFoundError(
            f"A link's path may be at most {_MAX_PATH_BYTES:,} bytes long and "
            f"{_MAX_PATH_DEPTH} names deep"
        )
    for _ in range(4):
        names = re.split(rb"[/\\]", layer)
        if re.search(rb"[\0-\x1f]", layer) or any(re.fullmatch(rb"\.*(;.*)?", n) for n in names):
            break
        if layer == (layer := unquote_to_bytes(layer)):
            return decoded.split(b"/")
    raise SourceNotFoundError


def _pairs(query: bytes) -> list[tuple[str, str | None]]:
    return query_pairs(query.decode(errors="replace"))


def _is_listed(query: bytes, settings: Settings) -> bool:
    """Return whether the query is allowed unsigned.

    Other spellings could fill a cache, so they fail.
    """
    match = re.fullmatch(rb"(format=auto&)?width=([1-9][0-9]{0,4})(?(1)|(&format=auto)?)", query)
    presets = (f"preset={name}".encode() for name in settings.link_presets)
    return bool(match and int(match[2]) in settings.link_widths) or query in presets


def _until_it_expires(pairs: list[tuple[str, str | None]]) -> Grant:
    texts = [text or "" for name, text in pairs if name == "expires"]
    if not all(re.fullmatch(r"[0-9]{1,18}", text) for text in texts):
        raise ForbiddenLinkError("expires must be a whole number of Unix seconds.")
    expires = min(map(int, texts), default=None)
    if expires is not None and expires <= time.time():
        raise ForbiddenLinkError("The link has expired. Ask for a new one.")
    return Grant([pair for pair in pairs if pair[0] != "expires"], expires)
