"""The parts of the OpenAPI document that FastAPI cannot infer, as we read requests ourselves."""

from collections.abc import Mapping
from typing import Any

from app.api.problems import MEDIA_TYPE
from app.parameters import Parameter

Responses = dict[int | str, dict[str, Any]]

_BINARY = {"type": "string", "format": "binary"}
_TEXT = {"type": "string"}
_INTEGER = {"type": "integer"}

_PROBLEM = {
    "title": "Problem",
    "type": "object",
    "required": ["type", "title", "status", "code", "detail", "request_id"],
    "properties": {
        "type": _TEXT,
        "title": _TEXT,
        "status": _INTEGER,
        "code": {**_TEXT, "description": "Stable; branch on this."},
        "detail": {**_TEXT, "description": "The cause and the way out."},
        "request_id": _TEXT,
    },
}

_REFUSALS = {
    400: "No image, or a malformed form.",
    401: "A token is configured, and the request lacks it.",
    403: "The link is not signed or listed, or has expired.",
    404: "The source has no such file.",
    408: "The upload stalled.",
    413: "Too many bytes.",
    415: "Not a supported image.",
    422: "A bad parameter, damaged pixel data, or too many pixels.",
    429: "The queue is full; see Retry-After.",
    502: "The source failed.",
    503: "The server is draining, or the request ran out of time.",
}
_OF_LINKS = 403, 404, 502

_IMAGE_HEADERS = {
    "X-Image-Width": (_INTEGER, "Of the first output."),
    "X-Image-Height": (_INTEGER, "Of the first output."),
    "X-Backend": (_TEXT, "What resampled: cuda, native or numpy."),
    "X-Gpu-Stages": (_TEXT, "Those of decode, resize and encode that ran on a GPU, if any did."),
    "X-Gpu-Skipped": (_TEXT, "Why a working GPU was not used: small, slower, busy or unsettled."),
    "X-Backend-Fallback": (_TEXT, "Only if the GPU handed this request to the CPU: why."),
    "Vary": (_TEXT, "Accept, with format=auto."),
    "X-Request-Id": (_TEXT, "Also in the server's log."),
    "Server-Timing": (_TEXT, "Milliseconds for each stage that ended before the first byte."),
}


def _in_query(parameters: Mapping[str, Parameter]) -> list[dict[str, Any]]:
    return [
        {
            "name": name,
            "in": "query",
            "required": parameter.is_required,
            "description": parameter.help,
            "schema": dict(parameter.schema),
        }
        for name, parameter in parameters.items()
    ]


def link_request(parameters: Mapping[str, Parameter]) -> dict[str, Any]:
    path = {"name": "path", "in": "path", "required": True, "schema": _TEXT}
    proofs = {
        "expires": Parameter("Of a signed link, in Unix seconds.", "", str, _INTEGER),
        "sig": Parameter("The signature. It comes last.", "", str, _TEXT),
    }
    return {"parameters": [path, *_in_query({**parameters, **proofs})]}


def image_request(parameters: Mapping[str, Parameter]) -> dict[str, Any]:
    form = {"type": "object", "required": ["file"], "properties": {"file": _BINARY}}
    return {
        "parameters": _in_query(parameters),
        "requestBody": {
            "required": True,
            "description": "The image: a form's one file, or the raw body under any other type.",
            "content": {
                "multipart/form-data": {"schema": form},
                "application/octet-stream": {"schema": _BINARY},
            },
        },
    }


def problem_responses(*statuses: int) -> Responses:
    return {
        status: {"description": _REFUSALS[status], "content": {MEDIA_TYPE: {"schema": _PROBLEM}}}
        for status in statuses or [each for each in _REFUSALS if each not in _OF_LINKS]
    }


def image_responses(*media_types: str) -> Responses:
    success = {
        "description": "The result.",
        "content": {media_type: {"schema": _BINARY} for media_type in media_types},
        "headers": {
            name: {"schema": schema, "description": description}
            for name, (schema, description) in _IMAGE_HEADERS.items()
        },
    }
    return {200: success, **problem_responses()}


def link_responses(*media_types: str) -> Responses:
    unchanged: Responses = {304: {"description": "If-None-Match has its ETag."}}
    return image_responses(*media_types) | unchanged | problem_responses(*_OF_LINKS)
