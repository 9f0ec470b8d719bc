"""uvicorn's HTTP protocol, with the bounds that an ASGI application cannot set for itself."""

import asyncio
from typing import Any, cast

import httptools
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from app.api.exchange import ABORT, IS_BLOCKED
from app.api.service import Service
from app.server.shedding import shed
from app.server.transport import ResponseTransport, close_after_upload

_MOST_HEADER_BYTES = 64 << 10


class GuardedProtocol(HttpToolsProtocol):
    """Sheds load, and drops a connection that is slow or endless in its headers or trailers."""

    _watchdog: asyncio.TimerHandle | None = None
    _framing_bytes = 0
    """Received since the parser last gave us a request's head or some of its body."""
    _trailer_bytes = 0
    _is_in_body = False
    _is_shed = False

    @property
    def _service(self) -> Service:
        return cast(Service, self.app_state["service"])

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._await_headers()

    def connection_lost(self, exc: Exception | None) -> None:
        self._stop_watching()
        self._unset_keepalive_if_required()  # uvicorn leaves it running after a reset
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        self._unset_keepalive_if_required()
        self._framing_bytes += len(data)
        try:
            self._parse(data)
        except httptools.HttpParserError:
            if not self._is_shed:
                self._refuse("This is not a valid HTTP/1.1 request.")
            return
        if max(self._framing_bytes, self._trailer_bytes) > _MOST_HEADER_BYTES:
            self._refuse("The request's headers or trailers are too large.")

    def _refuse(self, message: str) -> None:
        if self.cycle and self.cycle.response_started and not self.cycle.response_complete:
            self.transport.abort()  # a 400 would land inside that response
        elif not self.transport.is_closing():
            self.send_400_response(message)

    def _parse(self, data: bytes) -> None:
        """Java's HttpClient offers HTTP/2 by default, and the parser then skips the body.

        So a request with an Upgrade header is parsed again without it.
        """
        while True:
            try:
                self.parser.feed_data(data)
                return
            except httptools.HttpParserUpgrade as upgrade:
                kept = [b"%s: %s" % header for header in self.headers if header[0] != b"upgrade"]
                if len(kept) == len(self.headers):  # a CONNECT
                    raise httptools.HttpParserError from None
                method, version = self.parser.get_method(), self.parser.get_http_version()
                first = b"%s %s HTTP/%s" % (method, self.url, version.encode())
                data = b"\r\n".join([first, *kept, b"", data[upgrade.args[0] :]])
                self.parser = httptools.HttpRequestParser(self)
                self.parser.set_dangerous_leniencies(lenient_data_after_close=True)  # as uvicorn's

    def _should_upgrade(self) -> bool:
        return True  # asked only if the request offers to; uvicorn then leaves it to `_parse`

    def on_message_begin(self) -> None:
        self._is_in_body, self._trailer_bytes = False, 0
        super().on_message_begin()

    def on_header(self, name: bytes, value: bytes) -> None:
        if self._is_in_body:  # a trailer, which uvicorn would add to the headers
            self._trailer_bytes += len(name) + len(value) + 4
        else:
            super().on_header(name, value)

    def on_body(self, body: bytes) -> None:
        self._framing_bytes = 0
        super().on_body(body)

    def on_headers_complete(self) -> None:
        if self.parser.should_upgrade():
            return
        self._is_in_body, self._framing_bytes = True, 0
        self._stop_watching()
        timeout = self._service.settings.timeout_seconds
        is_next = self.cycle is None or self.cycle.response_complete
        is_post = self.parser.get_method() == b"POST"
        if is_next and is_post and (refusal := shed(self._service, self.url, self.headers)):
            self._is_shed = True
            self.transport.write(refusal)
            close_after_upload(self.transport, timeout)
            raise self._service.admission.busy()  # an exception is the one way to stop the parser
        cast(dict[str, Any], self.scope)[ABORT] = self._abort
        cast(dict[str, Any], self.scope)[IS_BLOCKED] = self._is_blocked
        super().on_headers_complete()
        transport = ResponseTransport(self.transport, self.cycle, timeout)
        self.cycle.transport = cast(asyncio.Transport, transport)

    def on_response_complete(self) -> None:
        if not self.pipeline:
            self._await_headers()  # also ends a connection whose last bytes are never read
        super().on_response_complete()

    def _is_blocked(self) -> bool:
        return self.flow.write_paused

    async def _abort(self) -> None:
        self.transport.abort()
        await asyncio.sleep(0)  # lets uvicorn see the loss, so that it logs no error of its own

    def _await_headers(self) -> None:
        self._stop_watching()
        seconds = self._service.settings.timeout_seconds + self.timeout_keep_alive
        self._watchdog = self.loop.call_later(seconds, self.transport.abort)

    def _stop_watching(self) -> None:
        if self._watchdog:
            self._watchdog.cancel()
            self._watchdog = None
