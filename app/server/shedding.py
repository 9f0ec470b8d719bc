"""Sheds load by sending a 429 straight from a request's head.

Through the whole application, refusals at ten times capacity would take over a third of the CPU.
"""

from collections.abc import Iterable

from starlette.routing import Route

from app.api import image_routes, imaginary
from app.api.exchange import request_id
from app.api.problems import MEDIA_TYPE, problem_body
from app.api.service import Service

_QUEUED_ROUTES = {
    route.path.encode()
    for route in (*image_routes.router.routes, *imaginary.router.routes)
    if isinstance(route, Route)
}


def shed(service: Service, url: bytes, headers: Iterable[tuple[bytes, bytes]]) -> bytes | None:
    """Return the whole response to a POST for which no queue slot is free, or None to admit it."""
    path, scheduler = url.partition(b"?")[0], service.scheduler
    if path not in _QUEUED_ROUTES or scheduler.is_draining or scheduler.slots.make_room():
        return None
    busy = scheduler.slots.busy_error()
    identity = request_id(dict(headers).get(b"x-request-id", b"").decode("latin-1"))
    body = problem_body(busy.status, busy.code, str(busy), identity)
    facts = {"sent_bytes": len(body), "code": busy.code}
    service.record_request(identity, "POST", path.decode(), busy.status, 0.0, {}, facts)
    head = (
        f"HTTP/1.1 429 Too Many Requests\r\nretry-after: {busy.headers['Retry-After']}\r\n"
        f"content-type: {MEDIA_TYPE}\r\ncontent-length: {len(body)}\r\n"
        f"x-request-id: {identity}\r\nconnection: close\r\n\r\n"
    )
    return head.encode() + body
