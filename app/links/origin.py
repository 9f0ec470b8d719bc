"""Fetches originals from under one base URL."""

import base64
from collections.abc import Callable
from contextlib import aclosing
from urllib.parse import quote

import httpx2

from app.errors import SourceFailedError, SourceNotFoundError
from app.links.http_client import HttpClient, file_in, is_success
from app.links.source import Original, Pieces


class Origin:
    def __init__(self, base: str) -> None:
        url = httpx2.URL(base)
        self._base = str(url.copy_with(userinfo=b"")).rstrip("/")
        self._client, self._headers = HttpClient(), dict[str, str]()
        if url.userinfo:
            secret = base64.b64encode(f"{url.username}:{url.password}".encode()).decode()
            self._headers["Authorization"] = f"Basic {secret}"

    async def read(self, original: Original, expect: Callable[[int], None]) -> Pieces:
        url = "/".join([self._base, *(quote(name, safe="") for name in original.names)])
        async with self._client.get(url, original, self._headers) as response:
            if (status := response.status_code) in (404, 410):
                raise SourceNotFoundError
            if not is_success(response, original):
                note = ", and no redirect is followed" if 300 <= status < 400 else ""
                raise SourceFailedError(f"it answered {status}{note}")
            async with aclosing(file_in(response, original, expect)) as pieces:
                async for piece in pieces:
                    yield piece
