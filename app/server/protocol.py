"""Extends uvicorn's HTTP protocol with limits that an ASGI application cannot set itself."""

import asyncio
from typing import Any, cast

import httptools
from uvicorn.protocols.http.flow_control import FlowControl
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol, RequestResponseCycle

from app.api.exchange import ABORT, IS_BLOCKED
from app.api.service import Service
from app.server.shedding import shed
from app.server.transport import ResponseTransport, close_after_upload

_MAX_HEADER_BYTES = 64 << 10
# The parser queues every request in the bytes that it gets, and each request takes kilobytes.
_PARSED_AT_ONCE_BYTES = 2 << 10


class _PipelineFlowControl(FlowControl):
    """Keeps the socket paused while pipelined requests wait, whatever uvicorn asks for."""

    def __init__(self, transport: asyncio.Transport) -> None:
        super().__init__(transport)
        self.unparsed = memoryview(b"")

    def resume_reading(self) -> None:
        if not self.unparsed:
            super().resume_reading()


class GuardedProtocol(HttpToolsProtocol):
    """Sheds load, and drops a connection that is slow or endless in its headers or trailers."""

    flow: _PipelineFlowControl
    _watchdog: asyncio.TimerHandle | None = None
    _framing_bytes = 0
    """The bytes received since the parser last gave us a request's head or some of its body."""
    _trailer_bytes = 0
    _body_bytes_left = 0
    """The rest of a body whose length is declared. It can hold no further request."""
    _is_in_body = False
    _is_shed = False
    _answering: RequestResponseCycle | None = None

    @property
    def _service(self) -> Service:
        return cast(Service, self.app_state["service"])

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self.flow = _PipelineFlowControl(transport)
        self._await_headers()

    def connection_lost(self, exc: Exception | None) -> None:
        self._stop_watching()
        self._unset_keepalive_if_required()  # uvicorn leaves this timer running after a reset.
        if self._answering and not self._answering.response_complete:
            self._answering.disconnected = True  # uvicorn tells only the newest pipelined request.
            self._answering.message_event.set()
        super().connection_lost(exc)

    def _start_asgi_task(self, cycle: RequestResponseCycle, app: Any) -> None:
        self._answering = cycle
        super()._start_asgi_task(cycle, app)

    def data_received(self, data: bytes) -> None:
        """Parse until a request has to wait for an earlier one, and keep the rest for later."""
        self._unset_keepalive_if_required()
        rest = memoryview(bytes(self.flow.unparsed) + data if self.flow.unparsed else data)
        self.flow.unparsed = memoryview(b"")
        while rest and not self.pipeline:
            length = max(self._body_bytes_left, _PARSED_AT_ONCE_BYTES)
            piece, rest = rest[:length], rest[length:]
            self._framing_bytes += len(piece)
            try:
                self._parse(piece)
            except httptools.HttpParserError:
                if not self._is_shed:
                    self._refuse("This is not a valid HTTP/1.1 request.")
                return
            if max(self._framing_bytes, self._trailer_bytes) > _MAX_HEADER_BYTES:
                self._refuse("The request's headers or trailers are too large.")
                return
        if rest:
            self.flow.unparsed = rest
            self.flow.pause_reading()

    def _refuse(self, message: str) -> None:
        if self.cycle and self.cycle.response_started and not self.cycle.response_complete:
            self.transport.abort()  # A 400 would land inside that response.
        elif not self.transport.is_closing():
            self.send_400_response(message)

    def _parse(self, data: bytes | memoryview) -> None:
        """Feed the parser, and parse a request with an Upgrade header again without that header.

        Java's HttpClient offers HTTP/2 by default, and the parser would then skip the body.
        """
        while True:
            try:
                self.parser.feed_data(data)
                return
            except httptools.HttpParserUpgrade as upgrade:
                kept = [b"%s: %s" % header for header in self.headers if header[0] != b"upgrade"]
                if len(kept) == len(self.headers):  # The request is a CONNECT.
                    raise httptools.HttpParserError from None
                method, version = self.parser.get_method(), self.parser.get_http_version()
                first = b"%s %s HTTP/%s" % (method, self.url, version.encode())
                data = b"\r\n".join([first, *kept, b"", data[upgrade.args[0] :]])
                self.parser = httptools.HttpRequestParser(self)
                # uvicorn sets this too.
                self.parser.set_dangerous_leniencies(lenient_data_after_close=True)

    def _should_upgrade(self) -> bool:
        # This is asked only if a request offers an upgrade, which `_parse` then handles.
        return True

    def on_message_begin(self) -> None:
        self._is_in_body, self._trailer_bytes = False, 0
        super().on_message_begin()

    def on_header(self, name: bytes, value: bytes) -> None:
        if self._is_in_body:  # This is a trailer, which uvicorn would add to the headers.
            self._trailer_bytes += len(name) + len(value) + 4
            return
        if name.lower() == b"content-length":  # The parser has checked that the value is a number.
            self._body_bytes_left = int(value.strip().lstrip(b"0") or 0)
        super().on_header(name, value)

    def on_body(self, body: bytes) -> None:
        self._framing_bytes = 0
        self._body_bytes_left -= len(body)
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
            # An exception is the only way to stop the parser.
            raise self._service.scheduler.slots.busy_error()
        cast(dict[str, Any], self.scope)[ABORT] = self._abort
        cast(dict[str, Any], self.scope)[IS_BLOCKED] = self._is_blocked
        super().on_headers_complete()
        transport = ResponseTransport(self.transport, self.cycle, timeout)
        self.cycle.transport = cast(asyncio.Transport, transport)

    def on_response_complete(self) -> None:
        if not self.pipeline:
            self._await_headers()  # This also ends a connection whose last bytes are never read.
        super().on_response_complete()
        if self.flow.unparsed and not self.pipeline and not self.transport.is_closing():
            self.data_received(b"")
            if not self.pipeline:
                self.flow.resume_reading()

    def _is_blocked(self) -> bool:
        return self.flow.write_paused

    async def _abort(self) -> None:
        self.transport.abort()
        await asyncio.sleep(0)  # uvicorn then sees the loss, and logs no error of its own.

    def _await_headers(self) -> None:
        self._stop_watching()
        seconds = self._service.settings.timeout_seconds + self.timeout_keep_alive
        self._watchdog = self.loop.call_later(seconds, self.transport.abort)

    def _stop_watching(self) -> None:
        if self._watchdog:
            self._watchdog.cancel()
            self._watchdog = None
