"""Formats errors as application/problem+json (RFC 9457)."""

import json
from http import HTTPStatus

MEDIA_TYPE = "application/problem+json"


def problem_body(status: int, code: str, detail: str, request_id: str) -> bytes:
    problem = {
        "type": "about:blank",
        "title": HTTPStatus(status).phrase,
        "status": status,
        "code": code,
        "detail": detail,
        "request_id": request_id,
    }
    return json.dumps(problem).encode()
