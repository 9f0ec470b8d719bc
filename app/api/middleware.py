"""The middleware that gives every request its problem response, log line and metrics."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from time import perf_counter

from fastapi import Request
from fastapi.routing import APIRoute
from starlette.exceptions import HTTPException
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app import threads
from app.api.auth import BEARER, take_key, token_check
from app.api.exchange import ABORT, Exchange
from app.api.problems import MEDIA_TYPE, problem_body
from app.api.service import Service
from app.errors import ClientGoneError, DrainingError, FourtapError, NoThreadError
from app.links.access import is_private

logger = logging.getLogger("fourtap.requests")

_DRAINING = {b"502": 502, b"504": 504}
_LASTING = 403, 404, 413, 415, 422
_ROUTING = {
    404: ("not_found", "There is no such route. POST images to /resize; /docs lists the rest."),
    405: ("method_not_allowed", "This route takes another method; see the Allow header."),
}


class RequestMiddleware:
    def __init__(self, app: ASGIApp, service: Service, direct: Sequence[APIRoute]) -> None:
        """The `direct` routes bypass FastAPI. Each needs the token, and takes only the request."""
        self._app = app
        self._service = service
        self._guard = token_check(service.settings.token) if service.settings.token else None
        self._direct = {route.path: route for route in direct}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, _with_brief_failures(send))
            return
        exchange = Exchange(scope, receive, send, self._service.settings.timeout_seconds)
        scope.setdefault("state", {}).update(exchange=exchange, key=take_key(scope))
        try:
            with exchange.cleanup:
                await self._dispatch(scope, exchange)
        except Exception as caught:
            error = NoThreadError() if threads.is_start_failure(caught) else caught
            await _fail(scope, exchange, error, is_private(self._service.settings))
            del error  # The traceback holds this frame, in a cycle that holds the upload.
        self._record(scope, exchange)
        if exchange.complete:
            await exchange.linger()
        elif abort := scope.get(ABORT):
            # Without this hook the server closes too, but waits to flush to a stalled reader.
            await abort()

    async def _dispatch(self, scope: Scope, exchange: Exchange) -> None:
        """Call a direct route ourselves, as FastAPI's dispatch costs a fifth of a small request."""
        route = self._direct.get(scope["path"]) if scope["method"] == "POST" else None
        if route is None or scope.get("root_path"):
            await self._app(scope, exchange.receive, exchange.send)
            return
        scope["route"], request = route, Request(scope, exchange.receive)
        if self._guard:
            await self._guard(request, await BEARER(request))
        response = await route.endpoint(request)
        await response(scope, exchange.receive, exchange.send)

    def _record(self, scope: Scope, exchange: Exchange) -> None:
        self._service.record_request(
            exchange.id,
            scope["method"],
            # The route's pattern, unlike the client's path, bounds the labels and holds no secret.
            getattr(scope.get("route"), "path", "other"),
            exchange.facts.pop("status", exchange.status if exchange.complete else 499),
            perf_counter() - exchange.started,
            exchange.stopwatch.seconds(),
            {"sent_bytes": exchange.sent_bytes, **exchange.facts},
        )


async def _fail(
    scope: Scope, exchange: Exchange, error: Exception, has_private_links: bool
) -> None:
    if isinstance(error, FourtapError):
        status, code, detail, headers = error.status, error.code, str(error), error.headers
        exchange.facts.update(error.facts)
        # nginx tells answers apart by status alone, and must retry draining but not a timeout.
        if isinstance(error, DrainingError):
            status = _DRAINING.get(dict(scope["headers"]).get(b"x-draining-status", b""), status)
    elif isinstance(error, HTTPException):
        status, headers = error.status_code, error.headers or {}
        code, detail = _ROUTING.get(status, ("bad_request", error.detail))
    else:
        logger.error("failure", exc_info=error, extra={"facts": {"request_id": exchange.id}})
        status, code, headers = 500, FourtapError.code, {}
        detail = (
            "fourtap failed unexpectedly. The server's log has the cause under this request_id."
        )
    if exchange.in_plain_text and isinstance(error, FourtapError):
        status, detail = exchange.in_plain_text(error) or (status, detail)
    exchange.facts.update(status=status, code=code)
    if scope["method"] in ("GET", "HEAD"):
        # Unless nginx caches an error briefly, requests for a bad link queue on its cache lock.
        brief = {"X-Accel-Expires": "2"} if status in _LASTING and not has_private_links else {}
        headers = {**headers, **brief, "Cache-Control": "no-store"}
    if exchange.status is None and not isinstance(error, ClientGoneError):
        body, media_type = problem_body(status, code, detail, exchange.id), MEDIA_TYPE
        if exchange.in_plain_text:
            body, media_type = detail.encode(errors="replace"), "text/plain"
        with suppress(ClientGoneError):
            await Response(body, status, headers, media_type)(
                scope, exchange.receive, exchange.send
            )


def _with_brief_failures(send: Send) -> Send:
    """Shorten Starlette's traceback for a failed start to one line, if a setting is the cause."""

    async def brief(message: Message) -> None:
        if message["type"] == "lifespan.startup.failed":
            message["message"] = message["message"].split("SettingsError: ")[-1].strip()
        await send(message)

    return brief
