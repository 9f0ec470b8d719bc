"""uvicorn's HTTP protocol, with the bounds that an ASGI application cannot set for itself."""

import asyncio
from functools import cache
from typing import Any, cast

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from app.settings import Settings

ABORT = "fourtap.abort"
"""The scope's key for a coroutine function that resets the connection."""

_MOST_HEADER_BYTES = 64 << 10


@cache
def _timeout_seconds() -> float:
    # uvicorn makes the protocol in each worker process, and can pass it nothing of ours.
    return Settings.from_environment().timeout_seconds


class _HeadWithBody:
    """Sends a response's head together with the first bytes of its body.

    A proxy can retry until it has seen the head. If this process is killed between the two
    writes, the request is lost.
    """

    def __init__(self, transport: asyncio.Transport) -> None:
        self._transport = transport
        self._head: bytes | None = None
        self._head_is_next = True

    def write(self, data: bytes) -> None:
        if self._head_is_next and not data.startswith(b"HTTP/1.1 100 "):
            self._head_is_next = False
            self._head = data
        elif self._head is None:
            self._transport.write(data)
        else:
            head, self._head = self._head, None
            self._transport.write(head + data)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)


class GuardedProtocol(HttpToolsProtocol):
    """Drops a connection that is slow or endless in sending a request's headers."""

    _watchdog: asyncio.TimerHandle | None = None
    _header_bytes = 0

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._await_headers()

    def connection_lost(self, exc: Exception | None) -> None:
        self._stop_watching()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        cycle = self.cycle
        super().data_received(data)
        if self._watchdog and self.cycle is cycle:
            self._header_bytes += len(data)
            if self._header_bytes > _MOST_HEADER_BYTES and not self.transport.is_closing():
                self.send_400_response("The request's headers are too large.")

    def on_headers_complete(self) -> None:
        self._stop_watching()
        cast(dict[str, Any], self.scope)[ABORT] = self._abort
        super().on_headers_complete()
        if self.scope["method"] == "POST":
            self.cycle.transport = cast(asyncio.Transport, _HeadWithBody(self.transport))

    def on_response_complete(self) -> None:
        if not self.pipeline:
            self._await_headers()  # also ends a connection whose last bytes are never read
        super().on_response_complete()

    async def _abort(self) -> None:
        self.transport.abort()
        await asyncio.sleep(0)  # lets uvicorn see the loss, so that it logs no error of its own

    def _await_headers(self) -> None:
        self._stop_watching()
        self._header_bytes = 0
        seconds = _timeout_seconds() + self.timeout_keep_alive
        self._watchdog = self.loop.call_later(seconds, self.transport.abort)

    def _stop_watching(self) -> None:
        if self._watchdog:
            self._watchdog.cancel()
            self._watchdog = None
