"""Fetches originals from under one base URL."""

import base64
from collections.abc import Callable, Sequence
from contextlib import aclosing
from urllib.parse import quote

import httpx2

from app import __version__
from app.errors import SourceFailedError, SourceNotFoundError
from app.links.source import Pieces


class Origin:
    def __init__(self, base: str) -> None:
        url = httpx2.URL(base)
        self._base = str(url.copy_with(userinfo=b"")).rstrip("/")
        self._headers = {"User-Agent": f"fourtap/{__version__}", "Accept-Encoding": "identity"}
        if url.userinfo:
            secret = base64.b64encode(f"{url.username}:{url.password}".encode()).decode()
            self._headers["Authorization"] = f"Basic {secret}"
        # A bare transport knows no redirects, cookies or proxies. No connection is used twice,
        # as bytes beyond one answer's stated length would be taken for the next answer.
        limits = httpx2.Limits(max_connections=None, max_keepalive_connections=0)
        self._transport = httpx2.AsyncHTTPTransport(limits=limits)

    async def read(self, names: Sequence[bytes], expect: Callable[[int], None]) -> Pieces:
        url = "/".join([self._base, *(quote(name, safe="") for name in names)])
        try:
            request = httpx2.Request("GET", url, headers=self._headers)
            async with aclosing(await self._transport.handle_async_request(request)) as response:
                _check(response, is_zipped=names[-1].lower().endswith(b".svgz"))
                expect(int(response.headers.get("content-length", 0)))
                async for piece in response.aiter_raw():
                    yield piece
        except httpx2.InvalidURL:
            raise SourceNotFoundError from None
        except httpx2.ConnectError as error:
            is_untrusted = "CERTIFICATE_VERIFY_FAILED" in str(error)
            cause = "its certificate is not trusted" if is_untrusted else "it cannot be reached"
            raise SourceFailedError(cause) from None
        except httpx2.TransportError:
            raise SourceFailedError("its answer was cut short or malformed") from None


def _check(response: httpx2.Response, is_zipped: bool) -> None:
    status = response.status_code
    if status in (404, 410):
        raise SourceNotFoundError
    if status != 200:
        note = ", and no redirect is followed" if 300 <= status < 400 else ""
        raise SourceFailedError(f"it answered {status}{note}")
    if (
        response.headers.get("content-encoding", "").lower() not in ("", "identity")
        and not is_zipped
    ):
        raise SourceFailedError("it compressed its answer, though it was asked not to")
