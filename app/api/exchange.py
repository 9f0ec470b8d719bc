"""Tracks one HTTP request and its response: the request id, the timings and the I/O timeouts."""

import asyncio
import re
import secrets
from collections.abc import Callable
from contextlib import ExitStack, nullcontext, suppress
from time import perf_counter

from starlette.types import Message, Receive, Scope, Send

from app.errors import ClientGoneError, FourtapError
from app.imaging.stopwatch import Stopwatch

ABORT = "fourtap.abort"
"""The scope key of a coroutine function that resets the connection, under `fourtap serve`."""

IS_BLOCKED = "fourtap.is_blocked"
"""The scope key of a function that says whether a write would block, and so needs a timer."""

# The server buffers whatever it is given, so only small writes notice a reader that stalls.
_WRITE_BYTES = 512 << 10


def request_id(offered: str) -> str:
    """Return the caller's id if it is safe in a header and a log, or else a new one."""
    return offered if re.fullmatch(r"[\w.:-]{1,64}", offered, re.ASCII) else secrets.token_hex(8)


class Exchange:
    def __init__(self, scope: Scope, receive: Receive, send: Send, timeout: float) -> None:
        headers = dict(scope["headers"][::-1])
        self.id = request_id(headers.get(b"x-request-id", b"").decode("latin-1"))
        self.started = perf_counter()
        self.stopwatch = Stopwatch()
        self.facts: dict[str, object] = {}
        """Further fields for the request's log line."""
        self.cleanup = ExitStack()
        self.in_plain_text: Callable[[FourtapError], tuple[int, str] | None] | None = None
        """A route sets this function to turn its errors into a status and plain text."""
        self.status: int | None = None
        self.complete = False
        self.sent_bytes = 0
        self._receive, self._send = receive, send
        self._timeout = self._patience = timeout
        has_length = headers.get(b"content-length", b"0") != b"0"
        self._body_unread = has_length or b"transfer-encoding" in headers
        self._server_lingers = ABORT in scope
        self._may_wait: Callable[[], bool] = scope.get(IS_BLOCKED, lambda: True)
        self._end_is_held = False

    async def receive(self) -> Message:
        message = await self._receive()
        if not message.get("more_body"):
            self._body_unread = False
        return message

    async def send(self, message: Message) -> None:
        if message["type"] == "http.response.start":
            self.status = message["status"]
            ours = [(b"x-request-id", self.id.encode()), (b"x-content-type-options", b"nosniff")]
            ours += [(b"connection", b"close")] * self._body_unread
            await self._write({**message, "headers": [*message.get("headers", ()), *ours]})
            return
        body, is_last = message.get("body", b""), not message.get("more_body")
        self._end_is_held = is_last and self._body_unread and not self._server_lingers
        for start in range(0, max(len(body), 1), _WRITE_BYTES):
            ends = is_last and start + _WRITE_BYTES >= len(body) and not self._end_is_held
            piece = body[start : start + _WRITE_BYTES]
            await self._write({"type": "http.response.body", "body": piece, "more_body": not ends})
            self.sent_bytes += len(piece)
        self.complete = is_last

    async def linger(self) -> None:
        """Discard the rest of an upload that was refused early, before the connection closes.

        Closing a socket with unread data resets it, and the client would lose our answer. Under
        `fourtap serve`, the transport does this more cheaply.
        """
        if not self._end_is_held:
            return
        with suppress(TimeoutError, ClientGoneError):
            async with asyncio.timeout(1 if self.status == 408 else self._timeout):
                while self._body_unread:
                    await self.receive()
        with suppress(ClientGoneError):
            await self._write({"type": "http.response.body", "body": b""})

    async def _write(self, message: Message) -> None:
        start = perf_counter()
        try:
            async with asyncio.timeout(self._patience) if self._may_wait() else nullcontext():
                await self._send(message)
        except TimeoutError:
            raise ClientGoneError("The client stopped reading.") from None
        self._patience -= perf_counter() - start
