"""Fetches originals from under one base URL."""

import base64
from collections.abc import Callable
from contextlib import aclosing, suppress
from urllib.parse import quote, urljoin

import httpx2

from app.errors import FourtapError, SourceFailedError, SourceNotFoundError
from app.links import names
from app.links.http_client import HttpClient, file_in, is_success
from app.links.source import Original, Pieces

_MAX_REDIRECTS = 3
_REDIRECTS = 301, 302, 303, 307, 308
# A URL keeps these as they were written. Anything else in it is escaped.
_URL_CHARACTERS = "%/?:@!$&'()*+,;=[]"


class Origin:
    takes_urls = True

    def __init__(self, base: str, peers: "list[Origin] | None" = None) -> None:
        """This origin joins `peers`, and follows redirects to any of them."""
        url = httpx2.URL(base)
        self._base = str(url.copy_with(userinfo=b"")).rstrip("/") + "/"
        self._client, self._headers = HttpClient(), dict[str, str]()
        if url.userinfo:
            secret = base64.b64encode(f"{url.username}:{url.password}".encode()).decode()
            self._headers["Authorization"] = f"Basic {secret}"
        self._peers = peers
        if peers is not None:
            self._prefix = names.prefix(self._base)
            peers.append(self)

    async def read(self, original: Original, expect: Callable[[int], None]) -> Pieces:
        origin, name = self, original.name
        for redirects_left in range(_MAX_REDIRECTS, -1, -1):
            url = origin._url_of(name)
            async with origin._client.get(url, original, origin._headers) as response:
                if is_success(response, original):
                    async with aclosing(file_in(response, original, expect)) as pieces:
                        async for piece in pieces:
                            yield piece
                    return
                target = self._redirected(url, response) if redirects_left else None
                if target is None:
                    raise self._refusal(response.status_code)
                origin, name = target

    def _url_of(self, name: names.Name) -> str:
        if name.written is None:
            return self._base + "/".join(quote(each, safe="") for each in name.segments)
        rest = b"/".join(name.written) + (b"?" + name.query if name.query else b"")
        return self._base + quote(rest, safe=_URL_CHARACTERS)

    def _redirected(
        self, url: str, response: httpx2.Response
    ) -> "tuple[Origin, names.Name] | None":
        """Return the listed origin that a redirect leads to, and the name within that."""
        if response.status_code in _REDIRECTS and "location" in response.headers:
            with suppress(FourtapError, ValueError):
                target = names.absolute(urljoin(url, response.headers["location"]).encode())
                for peer in sorted(self._peers or (), key=lambda each: -len(each._prefix.segments)):
                    if rest := target.after(peer._prefix):
                        names.check(rest.segments, may_be_empty=True)
                        return peer, rest
        return None

    def _refusal(self, status: int) -> FourtapError:
        note = ", and no redirect is followed" if status in _REDIRECTS else ""
        if note and self._peers:
            note = f", and only {_MAX_REDIRECTS} redirects within FOURTAP_SOURCES are followed"
        is_absent = status in (404, 410)
        error = (
            SourceNotFoundError() if is_absent else SourceFailedError(f"it answered {status}{note}")
        )
        error.facts = {"source_status": status}
        return error
