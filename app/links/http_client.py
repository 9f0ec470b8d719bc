"""The one HTTP policy for origins and buckets: no proxy, no cookies and no automatic redirects.

A URL may be presigned, so no message of httpx's is passed on or logged.
"""

from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import aclosing, asynccontextmanager, suppress
from email.utils import formatdate
from typing import Any, cast

import httpx2

from app import __version__
from app.errors import SourceFailedError, SourceNotFoundError
from app.links.content_encoding import decoded
from app.links.source import Original, Pieces, http_time, strong_tag

_KEPT_CONNECTIONS = 16
_HEADERS = {"User-Agent": f"fourtap/{__version__}", "Accept-Encoding": "identity"}


class HttpClient:
    def __init__(self) -> None:
        limits = httpx2.Limits(
            max_connections=None, max_keepalive_connections=_KEPT_CONNECTIONS, keepalive_expiry=30
        )
        self._transport = httpx2.AsyncHTTPTransport(limits=limits)

    @asynccontextmanager
    async def get(
        self, url: str, original: Original, headers: Mapping[str, str] | None = None
    ) -> AsyncIterator[httpx2.Response]:
        """Ask for an original unless it is unchanged, and give the block the unread answer."""
        condition = {"If-None-Match": original.cached_tag} if original.cached_tag else {}
        if original.cached_time is not None:
            condition["If-Modified-Since"] = formatdate(original.cached_time, usegmt=True)
        try:
            response = await self._send(url, {**_HEADERS, **condition, **(headers or {})})
            async with aclosing(response):
                yield response
                await self._close_if_more_was_sent(response)
        except httpx2.InvalidURL:
            raise SourceNotFoundError from None
        except httpx2.ConnectError as error:
            is_untrusted = "CERTIFICATE_VERIFY_FAILED" in str(error)
            cause = "its certificate is not trusted" if is_untrusted else "it cannot be reached"
            raise SourceFailedError(cause) from None
        except httpx2.TransportError:
            raise SourceFailedError("its answer was cut short or malformed") from None

    async def _send(self, url: str, headers: dict[str, str]) -> httpx2.Response:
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
        """Close a connection on which the origin sent more than its `Content-Length`.

        The extra bytes would be taken for the start of the next answer. The pool notices bytes that
        are still in the socket, but not bytes that its parser has read.
        """
        socket, is_clean = response.extensions["network_stream"], False
        # These attributes are private. If they are missing, no connection is reused.
        with suppress(AttributeError):
            for pooled in cast(Any, self._transport)._pool.connections:
                if getattr(pooled._connection, "_network_stream", None) is socket:
                    is_clean = not pooled._connection._h11_state.trailing_data[0]
        if not is_clean:
            await socket.aclose()


def is_success(response: httpx2.Response, original: Original) -> bool:
    is_conditional = original.cached_tag or original.cached_time is not None
    return response.status_code in ((200, 304) if is_conditional else (200,))


async def file_in(
    response: httpx2.Response, original: Original, expect: Callable[[int], None]
) -> Pieces:
    """Record the version that a successful answer names, and yield the file if that has changed."""
    is_unchanged, headers = response.status_code == 304, response.headers
    original.tag = (is_unchanged and original.cached_tag) or strong_tag(headers.get("etag"))
    original.modified = http_time(headers.get("last-modified"))
    if is_unchanged and not original.is_unchanged:  # A 304 need not repeat the date.
        original.modified = original.cached_time
    if original.is_unchanged and not is_unchanged:  # The server ignores conditions.
        return
    expect(0 if is_unchanged else int(headers.get("content-length", 0)))
    encoding = "" if is_unchanged else headers.get("content-encoding", "")
    async with aclosing(decoded(body_of(response), encoding, expect)) as pieces:
        async for piece in pieces:
            yield piece


def body_of(response: httpx2.Response) -> httpx2.AsyncByteStream:
    return cast(httpx2.AsyncByteStream, response.stream)
