"""The synchronous and asynchronous clients.

Each pools its connections, so make one and share it.
"""

import asyncio
import time
from collections.abc import Iterable, Mapping
from itertools import count
from typing import Any, Self, Unpack

import httpx

from fourtap_client import messages
from fourtap_client.messages import Info, Parameters, Resized, SharedParameters, Source
from fourtap_client.retries import seconds_to_wait

_CONNECT_SECONDS = 2


class Client:
    """A synchronous client, which is safe to use from several threads."""

    def __init__(
        self, url: str, token: str | None = None, *, attempts: int = 5, timeout: float = 100
    ) -> None:
        self._http, self._attempts = httpx.Client(**_settings(url, token, timeout)), attempts

    def resize(self, image: Source, **parameters: Unpack[Parameters]) -> Resized:
        return messages.resized_from(self._post("resize", image, parameters))

    def resize_many(
        self, image: Source, sizes: str | Iterable[str], **parameters: Unpack[SharedParameters]
    ) -> dict[str, bytes]:
        """Return the files by their names, such as `320x.png`."""
        return messages.files_from(self._post("resize/many", image, _with(sizes, parameters)))

    def info(self, image: Source) -> Info:
        return messages.info_from(self._post("info", image, {}))

    def close(self) -> None:
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _post(self, route: str, image: Source, parameters: Mapping[str, object]) -> httpx.Response:
        body, query, tries = messages.body_of(image), messages.query_of(parameters), count(1)
        while True:
            try:
                response = self._http.post(route, content=body, params=query)
            except httpx.RequestError as fault:
                time.sleep(seconds_to_wait(fault, next(tries), self._attempts))
                continue
            if response.is_success:
                return response
            time.sleep(seconds_to_wait(response, next(tries), self._attempts))


class AsyncClient:
    """The same client for asyncio."""

    def __init__(
        self, url: str, token: str | None = None, *, attempts: int = 5, timeout: float = 100
    ) -> None:
        self._http, self._attempts = httpx.AsyncClient(**_settings(url, token, timeout)), attempts

    async def resize(self, image: Source, **parameters: Unpack[Parameters]) -> Resized:
        return messages.resized_from(await self._post("resize", image, parameters))

    async def resize_many(
        self, image: Source, sizes: str | Iterable[str], **parameters: Unpack[SharedParameters]
    ) -> dict[str, bytes]:
        return messages.files_from(await self._post("resize/many", image, _with(sizes, parameters)))

    async def info(self, image: Source) -> Info:
        return messages.info_from(await self._post("info", image, {}))

    async def aclose(self) -> None:
        await self._http.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()

    async def _post(
        self, route: str, image: Source, parameters: Mapping[str, object]
    ) -> httpx.Response:
        body = await asyncio.to_thread(messages.body_of, image)
        query, tries = messages.query_of(parameters), count(1)
        while True:
            try:
                response = await self._http.post(route, content=body, params=query)
            except httpx.RequestError as fault:
                await asyncio.sleep(seconds_to_wait(fault, next(tries), self._attempts))
                continue
            if response.is_success:
                return response
            await asyncio.sleep(seconds_to_wait(response, next(tries), self._attempts))


def _settings(url: str, token: str | None, timeout: float) -> dict[str, Any]:
    token = (token or "").strip()
    if not token.isprintable():  # The HTTP library's own error would quote the token.
        raise ValueError("The token holds a control character.")
    return {
        "base_url": url,
        "headers": {"Authorization": f"Bearer {token}".encode()} if token else {},
        "timeout": httpx.Timeout(timeout, connect=min(timeout, _CONNECT_SECONDS)),
    }


def _with(sizes: str | Iterable[str], parameters: Mapping[str, object]) -> dict[str, object]:
    return {"sizes": sizes if isinstance(sizes, str) else list(sizes), **parameters}
