"""Fetches originals from under one base URL."""

import base64
from collections.abc import Callable
from contextlib import aclosing, suppress
from typing import Any, cast
from urllib.parse import quote

import httpx2

from app import __version__
from app.errors import SourceFailedError, SourceNotFoundError
from app.links.content_encoding import decoded
from app.links.source import Original, Pieces, strong_tag

_KEPT_CONNECTIONS = 16


class Origin:
    def __init__(self, base: str) -> None:
        url = httpx2.URL(base)
        self._base = str(url.copy_with(userinfo=b"")).rstrip("/")
        self._headers = {"User-Agent": f"fourtap/{__version__}", "Accept-Encoding": "identity"}
        if url.userinfo:
            secret = base64.b64encode(f"{url.username}:{url.password}".encode()).decode()
            self._headers["Authorization"] = f"Basic {secret}"
        # A bare transport knows no redirects, cookies or proxies.
        limits = httpx2.Limits(
            max_connections=None, max_keepalive_connections=_KEPT_CONNECTIONS, keepalive_expiry=30
        )
        self._transport = httpx2.AsyncHTTPTransport(limits=limits)

    async def read(self, original: Original, expect: Callable[[int], None]) -> Pieces:
        url = "/".join([self._base, *(quote(name, safe="") for name in original.names)])
        condition = {"If-None-Match": original.cached_tag} if original.cached_tag else {}
        try:
            async with aclosing(await self._get(url, self._headers | condition)) as response:
                is_unchanged = response.status_code == 304 and bool(condition)
                if not is_unchanged:
                    _check(response.status_code)
                own_tag = strong_tag(response.headers.get("etag"))
                original.tag = original.cached_tag if is_unchanged else own_tag
                if original.is_unchanged and not is_unchanged:  # It ignores conditions.
                    return
                expect(0 if is_unchanged else int(response.headers.get("content-length", 0)))
                body = cast(httpx2.AsyncByteStream, response.stream)
                encoding = "" if is_unchanged else response.headers.get("content-encoding", "")
                async with aclosing(decoded(body, encoding, expect)) as pieces:
                    async for piece in pieces:
                        yield piece
                await self._close_if_more_was_sent(response)
        except httpx2.InvalidURL:
            raise SourceNotFoundError from None
        except httpx2.ConnectError as error:
            is_untrusted = "CERTIFICATE_VERIFY_FAILED" in str(error)
            cause = "its certificate is not trusted" if is_untrusted else "it cannot be reached"
            raise SourceFailedError(cause) from None
        except httpx2.TransportError:
            raise SourceFailedError("its answer was cut short or malformed") from None

    async def _get(self, url: str, headers: dict[str, str]) -> httpx2.Response:
        """Ask again if a kept connection fails, as the origin may have just closed it."""
        is_new_connection = False

        async def trace(event: str, _details: object) -> None:
            nonlocal is_new_connection
            is_new_connection |= event.startswith("connection.connect")

        while True:
            request = httpx2.Request("GET", url, headers=headers, extensions={"trace": trace})
            try:
                return await self._transport.handle_async_request(request)
            except (httpx2.RemoteProtocolError, httpx2.ReadError, httpx2.WriteError):
                if is_new_connection:
                    raise

    async def _close_if_more_was_sent(self, response: httpx2.Response) -> None:
        """Bytes beyond an answer's stated length would be taken for the start of the next answer.

        The pool notices those that are still in the socket, but not those that its parser has read.
        """
        socket, is_clean = response.extensions["network_stream"], False
        with suppress(AttributeError):  # These are private, and without them nothing is reused.
            for pooled in cast(Any, self._transport)._pool.connections:
                if getattr(pooled._connection, "_network_stream", None) is socket:
                    is_clean = not pooled._connection._h11_state.trailing_data[0]
        if not is_clean:
            await socket.aclose()


def _check(status: int) -> None:
    if status in (404, 410):
        raise SourceNotFoundError
    if status != 200:
        note = ", and no redirect is followed" if 300 <= status < 400 else ""
        raise SourceFailedError(f"it answered {status}{note}")
