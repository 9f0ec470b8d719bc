"""The routes POST /resize, /resize/many and /info."""

from fastapi import APIRouter, Request, Response

from app.api import openapi
from app.api.image_request import ZIP, ImageRequest, Info
from app.imaging.formats import MEDIA_TYPES
from app.parameters import MANY_SIZES, ONE_SIZE

router = APIRouter(tags=["Images"])


@router.post(
    "/resize",
    summary="Resize an image",
    response_class=Response,
    responses=openapi.image_responses(*MEDIA_TYPES),
    openapi_extra=openapi.image_request(ONE_SIZE),
)
async def resize(request: Request) -> Response:
    """Give `width`, `height`, `scale` or `format`. Parameters may also be sent as form fields."""
    return await ImageRequest(request, ONE_SIZE).resize(as_archive=False)


@router.post(
    "/resize/many",
    summary="Make several sizes from one decode",
    response_class=Response,
    responses=openapi.image_responses(ZIP),
    openapi_extra=openapi.image_request(MANY_SIZES),
)
async def resize_many(request: Request) -> Response:
    """The response is a stored ZIP whose entries are named after the sizes, such as `320x.png`."""
    return await ImageRequest(request, MANY_SIZES).resize(as_archive=True)


@router.post(
    "/info",
    summary="Describe an image without decoding it",
    responses=openapi.problem_responses(),
    openapi_extra=openapi.image_request({}),
)
async def info(request: Request) -> Info:
    """The width and height are those of the upright picture."""
    # Resizing parameters are checked and then unused, so one query can serve both routes.
    return await ImageRequest(request, ONE_SIZE).describe()
