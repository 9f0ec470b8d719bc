"""Decides who may ask for a link and how long its answer may be cached."""

import base64
import hmac
import re
import time
from email.utils import formatdate
from typing import NamedTuple

from app.errors import ForbiddenLinkError
from app.parameters import query_pairs
from app.settings import Settings

PREFIX = "/images/"

Query = tuple[tuple[str, str | None], ...]


class Grant(NamedTuple):
    is_private: bool
    """Whether the answer is only for the holders of the token."""
    expires: int | None = None


def is_public(settings: Settings) -> bool:
    """Return whether a link proves its own validity, so that no token is asked for."""
    return bool(settings.link_key or settings.link_widths or settings.link_presets)


def grant(path: bytes, query: bytes, settings: Settings) -> tuple[Grant, Query]:
    """Check a link as it was sent, and return its query without `sig` and `expires`."""
    signed = re.fullmatch(rb"(?:(.*)&)?sig=([^&]*)", query)
    if signed and settings.link_key:
        message = path if signed[1] is None else path + b"?" + signed[1]
        digest = hmac.digest(settings.link_key.encode(errors="surrogateescape"), message, "sha256")
        if not hmac.compare_digest(base64.urlsafe_b64encode(digest).rstrip(b"="), signed[2]):
            raise ForbiddenLinkError("sig does not match this path and query. Sign them as sent.")
        pairs = _pairs(signed[1] or b"")
        return Grant(False, _expiry_in(pairs)), tuple(
            each for each in pairs if each[0] != "expires"
        )
    if is_public(settings) and not _is_listed(query, settings):
        ways = ["a signature as its last parameter, sig"] if settings.link_key else []
        if widths := ", ".join(map(str, settings.link_widths)):
            ways.append(f"a width of {widths}, and no other parameter but format=auto")
        if presets := ", ".join(settings.link_presets):
            ways.append(f"a preset of {presets}, and no other parameter")
        dprs = f" It may add a dpr of {', '.join(settings.link_dprs)}." * bool(settings.link_dprs)
        raise ForbiddenLinkError(f"A link needs {'; or '.join(ways)}.{dprs}")
    return Grant(is_private(settings)), _pairs(query)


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
    audience = "private" if grant.is_private else "public"
    return headers | {"Cache-Control": f"{audience}, max-age={max_age}"}


def _pairs(query: bytes) -> Query:
    return tuple(query_pairs(query.decode(errors="replace")))


def _is_listed(query: bytes, settings: Settings) -> bool:
    """Return whether the query is allowed unsigned. Other spellings could fill a cache."""
    items = query.decode("latin-1").split("&")
    dprs = [
        item for item in items if item.removeprefix("dpr=") in settings.link_dprs and "=" in item
    ]
    match sorted(item for item in items if item not in dprs) if len(dprs) <= 1 else []:
        case [item] if item in (f"preset={name}" for name in settings.link_presets):
            return True
        case [item] | ["format=auto", item]:
            return item in (f"width={width}" for width in settings.link_widths)
    return False


def _expiry_in(query: Query) -> int | None:
    texts = [text or "" for name, text in query if name == "expires"]
    if not all(re.fullmatch(r"[0-9]{1,18}", text) for text in texts):
        raise ForbiddenLinkError("expires must be a whole number of Unix seconds.")
    expires = min(map(int, texts), default=None)
    if expires is not None and expires <= time.time():
        raise ForbiddenLinkError("The link has expired. Ask for a new one.")
    return expires
