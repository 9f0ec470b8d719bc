"""Lets scripts on other sites read links, and their errors too."""

import re
from collections.abc import Collection

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.links.access import PREFIX

_EXPOSED = "Content-Disposition, ETag, X-Image-Width, X-Image-Height, X-Request-Id"
_PREFLIGHT = {
    "Access-Control-Allow-Methods": "GET, HEAD",
    "Access-Control-Allow-Headers": "Authorization, If-None-Match, *",
    "Access-Control-Max-Age": "7200",
}


class LinkCorsMiddleware:
    """Adds CORS headers to links.

    Unlike Starlette's middleware, it adds them even if the request has no Origin, since a cache may
    give that answer to a script later.
    """

    def __init__(self, app: ASGIApp, origins: Collection[str], imgproxy_path: str | None) -> None:
        self._app, self._origins = app, origins
        below = f"|{re.escape(imgproxy_path.rstrip('/'))}/[^/]+/" if imgproxy_path else ""
        self._paths = re.compile(PREFIX + below)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        path = scope.get("path", "").removeprefix(scope.get("root_path", ""))
        if scope["type"] != "http" or scope["method"] == "POST" or not self._paths.match(path):
            await self._app(scope, receive, send)
            return
        asked = Headers(scope=scope)

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                self._add_headers(MutableHeaders(scope=message), asked)
            await send(message)

        is_preflight = scope["method"] == "OPTIONS" and "access-control-request-method" in asked
        app = Response(None, 204, _PREFLIGHT) if is_preflight else self._app
        await app(scope, receive, send_with_headers)

    def _add_headers(self, headers: MutableHeaders, asked: Headers) -> None:
        headers["Access-Control-Expose-Headers"] = _EXPOSED
        if "*" in self._origins:
            headers["Access-Control-Allow-Origin"] = "*"
            return
        headers.add_vary_header("Origin")
        # nginx caches one answer for all origins, and picks the matching origin from this list.
        if "x-list-origins" in asked:
            headers["X-Allowed-Origins"] = " ".join(self._origins)
        elif asked.get("origin") in self._origins:
            headers["Access-Control-Allow-Origin"] = asked["origin"]
