"""The routes GET and HEAD /images/PATH."""

import hashlib
import re
from functools import partial

import PIL
from fastapi import APIRouter, Request, Response
from zlib_ng import zlib_ng

from app import __version__
from app.api import openapi
from app.api.image_request import ImageRequest
from app.imaging.formats import MEDIA_TYPES
from app.imaging.options import Options
from app.imaging.readers.base import Data
from app.links import access
from app.links.folder import Folder
from app.links.source import Source
from app.parameters import ONE_SIZE
from app.settings import Settings


def router_for(settings: Settings, place: str) -> APIRouter:
    router, source = APIRouter(tags=["Links"]), _open_source(place)
    audience = "private" if settings.token and not access.is_public(settings) else "public"

    async def link(request: Request) -> Response:
        """This works like /resize, for the file at this path under `FOURTAP_SOURCE`."""
        scope = request.scope
        path = scope["raw_path"].removeprefix(scope.get("root_path", "").encode())
        grant = access.grant(path, scope["query_string"], settings)
        names = access.names_in(path)
        asked = ImageRequest(request, ONE_SIZE, grant.query, is_link=True)
        options = asked.options()
        file = await asked.fetch(partial(source.read, names))
        tag = _entity_tag(file.data, options)
        offered = re.findall(r'"[^"]*"|\*', ",".join(request.headers.getlist("if-none-match")))
        if tag in offered or "*" in offered:
            response = Response(None, 304, {"Vary": "Accept"} if options.format == "auto" else {})
        else:
            response = await asked.respond(file, options)
        response.headers["ETag"] = tag
        response.headers["Cache-Control"] = f"{audience}, max-age={grant.max_age}"
        return response

    for method in ("GET", "HEAD"):
        router.add_api_route(
            access.PREFIX + "{path:path}",
            link,
            methods=[method],
            summary="Resize a stored image",
            include_in_schema=method == "GET",
            response_class=Response,
            responses=openapi.link_responses(*MEDIA_TYPES),
            openapi_extra=openapi.link_request(ONE_SIZE),
        )
    return router


def _open_source(place: str) -> Source:
    if "://" not in place:
        return Folder(place)
    from app.links.origin import Origin  # The client takes a while to import.

    return Origin(place)


def _entity_tag(image: Data, options: Options) -> str:
    """Derive the ETag from the bytes, so that replicas agree without trusting any clock."""
    facts = len(image), zlib_ng.crc32(image), options, __version__, PIL.__version__
    return f'"{hashlib.sha256(repr(facts).encode()).hexdigest()[:32]}"'
