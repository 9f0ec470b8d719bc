"""The routes GET and HEAD /images/PATH."""

from urllib.parse import unquote_to_bytes

from fastapi import APIRouter, Request, Response

from app.api import openapi
from app.api.image_request import options_of, values_of
from app.api.links import Link, Links
from app.errors import ParameterError
from app.imaging.formats import INPUT_FORMATS, MEDIA_TYPES
from app.imaging.options import Options
from app.links import access
from app.parameters import FOR_LINKS, LINK
from app.settings import Settings


def router_for(settings: Settings, links: Links) -> APIRouter:
    router = APIRouter(tags=["Links"])

    async def link(request: Request) -> Response:
        """This works like /resize, for a file of `FOURTAP_SOURCE` or `FOURTAP_SOURCES`."""
        path = raw_path_of(request)
        grant, query = access.grant(path, request.scope["query_string"], settings)
        values = values_of(query, LINK, settings.link_layers)
        if is_original := values.get("original", False):
            _refuse_processing(query, settings)
        described = Link(
            unquote_to_bytes(path).removeprefix(access.PREFIX.encode()),
            grant,
            Options(()) if is_original else options_of(query, LINK, settings.link_layers),
            unchanged_formats=INPUT_FORMATS if is_original else (),
            filename=values.get("filename", ""),
            is_download=values.get("download", False),
        )
        return await links.answer(request, described)

    for method in ("GET", "HEAD"):
        router.add_api_route(
            access.PREFIX + "{path:path}",
            link,
            methods=[method],
            summary="Resize a stored image",
            include_in_schema=method == "GET",
            response_class=Response,
            responses=openapi.link_responses(*MEDIA_TYPES),
            openapi_extra=openapi.link_request(LINK),
        )
    return router


def _refuse_processing(query: access.Query, settings: Settings) -> None:
    if others := values_of(query, LINK, settings.upload_layers).keys() - FOR_LINKS.keys():
        raise ParameterError(f"original returns the file as it is, so {min(others)} cannot apply.")


def raw_path_of(request: Request) -> bytes:
    """Return the path as it was sent, since a signature covers that spelling."""
    path: bytes = request.scope["raw_path"]
    return path.removeprefix(request.scope.get("root_path", "").encode())
