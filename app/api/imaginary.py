"""The route POST /imaginary/pipeline, with the part of imaginary's protocol that Nextcloud uses."""

import json
from typing import Any

from fastapi import APIRouter, Request, Response

from app.api import openapi
from app.api.image_request import ImageRequest, query_of
from app.errors import ParameterError, quoted
from app.imaging.formats import MEDIA_TYPES
from app.parameters import ONE_SIZE, Pairs, Parameter, read_values

router = APIRouter(tags=["Nextcloud"])

_SIZING = {"fit": {"fit": "inside"}, "smartcrop": {"fit": "cover", "gravity": "smart"}}
_OPERATIONS = "autorotate", "convert", *_SIZING
_EXAMPLE = '[{"operation": "fit", "params": {"width": 256, "height": 256, "type": "jpeg"}}]'
_PARAMS = {
    **{name: ONE_SIZE[name] for name in ("width", "height", "quality")},
    "type": ONE_SIZE["format"],
    "norotation": ONE_SIZE["orient"],
    "stripmeta": ONE_SIZE["orient"],  # Metadata is stripped whatever this switch says.
}
_DOCUMENTED = {
    "operations": Parameter(
        f"A JSON list of {', '.join(_OPERATIONS)}.",
        "",
        str,
        {"type": "string", "example": _EXAMPLE},
        is_required=True,
    )
}


async def pipeline(request: Request) -> Response:
    """The token may be given as `key`. The size is also in `Image-Width` and `Image-Height`.

    The same route is at `/pipeline`, for Nextcloud's all-in-one set-up.
    """
    operations = _operations(dict(query_of(request)).get("operations") or "")
    response = await ImageRequest(request, ONE_SIZE, _as_query(operations)).resize(as_archive=False)
    for side in ("Width", "Height"):
        response.headers[f"Image-{side}"] = response.headers[f"X-Image-{side}"]
    return response


for _path in ("/imaginary/pipeline", "/pipeline"):  # Nextcloud's all-in-one set-up allows no path.
    router.post(
        _path,
        summary="Make a preview for Nextcloud",
        include_in_schema=_path != "/pipeline",
        response_class=Response,
        responses=openapi.image_responses(*MEDIA_TYPES),
        openapi_extra=openapi.image_request(_DOCUMENTED),
    )(pipeline)


def _operations(text: str) -> list[tuple[str, dict[str, Any]]]:
    try:
        items = json.loads(text, parse_int=str, parse_float=str)
        # PHP writes an empty map as a list.
        operations = [(item["operation"], {**(item.get("params") or {})}) for item in items]
    except (ValueError, TypeError, KeyError, RecursionError):
        operations = []
    if not operations:
        raise ParameterError(f"operations must be a JSON list such as {_EXAMPLE}.")
    for name, _ in operations:
        if name not in _OPERATIONS:
            raise ParameterError(
                f"fourtap lacks the operation {quoted(str(name))}. It has {', '.join(_OPERATIONS)}."
            )
    if sum(name in _SIZING for name, _ in operations) > 1:
        raise ParameterError("operations may hold one fit or smartcrop, not several.")
    return operations


def _as_query(operations: list[tuple[str, dict[str, Any]]]) -> Pairs:
    query: dict[str, object] = {"format": "source", "enlarge": False, "orient": False}
    for name, params in operations:
        # To imaginary, 0 means that a number is not given.
        given = [(key, str(value)) for key, value in params.items() if value not in ("0", None)]
        values = read_values(given, _PARAMS)
        if name == "autorotate" or not values.get("norotation"):
            query["orient"] = True
        if name in _SIZING:
            if not values.keys() & {"width", "height"}:
                raise ParameterError(f"{name} needs a width or a height.")
            query |= _SIZING[name] | {side: values.get(side, "") for side in ("width", "height")}
        query["format"] = values.get("type", query["format"])
        query["quality"] = values.get("quality", query.get("quality", ""))
    return [(name, str(value)) for name, value in query.items()]
