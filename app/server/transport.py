"""Controls how a response's first bytes are sent, and how its connection closes."""

import asyncio
import socket
import weakref
from contextlib import suppress
from typing import Any

from uvicorn.protocols.http.httptools_impl import RequestResponseCycle

_PAUSE_SECONDS = 0.05


class ResponseTransport:
    def __init__(
        self, transport: asyncio.Transport, cycle: RequestResponseCycle, linger_seconds: float
    ) -> None:
        self._transport = transport
        self._cycle = weakref.proxy(cycle)  # The cycle holds us.
        self._linger_seconds = linger_seconds
        self._head: bytes | None = None
        self._head_is_next = cycle.scope["method"] == "POST"

    def write(self, data: bytes) -> None:
        """Send the head together with the first bytes of the body.

        A proxy can retry until it has seen the head. If this process were killed between the two
        writes, the request would be lost.
        """
        if self._head_is_next and not data.startswith(b"HTTP/1.1 100 "):
            self._head_is_next = False
            self._head = data
        elif self._head is None:
            self._transport.write(data)
        else:
            head, self._head = self._head, None
            self._transport.write(head + data)

    def close(self) -> None:
        if self._cycle.more_body:
            close_after_upload(self._transport, self._linger_seconds)
        else:
            self._transport.close()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)


def close_after_upload(transport: asyncio.Transport, max_seconds: float) -> None:
    """Close once the upload is discarded.

    Unread data would reset the socket and lose our answer.
    """
    if not transport.is_closing():
        transport.write_eof()
        transport.set_protocol(_Discard(transport, max_seconds))


class _Discard(asyncio.BufferedProtocol):
    """Reads the rest of a refused upload without parsing it, which keeps overload cheap."""

    _bin = memoryview(bytearray(256 << 10))

    def __init__(self, transport: asyncio.Transport, seconds: float) -> None:
        self._http = transport.get_protocol()
        self._transport, self._seconds = transport, seconds
        # Most clients stop once they see the answer, and what they sent need never be read.
        transport.pause_reading()
        self._timer = asyncio.get_running_loop().call_later(_PAUSE_SECONDS, self._read_on)

    def _read_on(self) -> None:
        transport = self._transport
        self._timer = asyncio.get_running_loop().call_later(self._seconds, transport.abort)
        transport.resume_reading()
        with suppress(OSError):  # This wakes us only for large amounts, and at the end.
            connection = transport.get_extra_info("socket")
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVLOWAT, 2 * len(self._bin))

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._bin

    def buffer_updated(self, nbytes: int) -> None:
        pass

    def connection_lost(self, exc: Exception | None) -> None:
        self._timer.cancel()
        self._http.connection_lost(exc)
