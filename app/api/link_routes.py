"""The routes GET and HEAD /images/PATH."""

from functools import partial

from fastapi import APIRouter, Request, Response

from app.api import openapi
from app.api.image_request import ImageRequest
from app.errors import SettingsError, extra
from app.imaging.formats import MEDIA_TYPES
from app.links import access
from app.links.entity_tags import EntityTags
from app.links.fingerprint import fingerprint
from app.links.folder import Folder
from app.links.source import Original, Source
from app.parameters import LINK
from app.settings import Settings


def router_for(settings: Settings, place: str) -> APIRouter:
    router, source = APIRouter(tags=["Links"]), _open_source(place, settings)
    installation = fingerprint(settings)

    async def link(request: Request) -> Response:
        """This works like /resize, for the file at this path under `FOURTAP_SOURCE`."""
        scope = request.scope
        path = scope["raw_path"].removeprefix(scope.get("root_path", "").encode())
        grant = access.grant(path, scope["query_string"], settings)
        names = access.names_in(path)
        asked = ImageRequest(request, LINK, grant.query, is_link=True)
        options, pipeline = asked.options(), request.app.state.service.pipeline
        watermark = pipeline.watermark_for(options)
        offered = ",".join(request.headers.getlist("if-none-match"))
        tags = EntityTags(names, (options, watermark and watermark.digest, installation), offered)
        original = Original(names, tags.cached_source_tag())
        data = await asked.fetch(partial(source.read, original))
        if tags.client_has(tag := tags.of(original, data)) or original.is_unchanged:
            response = Response(None, 304, {"Vary": "Accept"} if options.format == "auto" else {})
        else:
            response = await asked.respond(asked.accept(data), options)
        response.headers.update({"ETag": tag, **access.cache_headers(grant, settings)})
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
            openapi_extra=openapi.link_request(LINK),
        )
    return router


def _open_source(place: str, settings: Settings) -> Source:
    """The clients are imported only here, as each takes a while."""
    if "://" not in place:
        return Folder(place)
    if not place.startswith("s3://"):
        from app.links.origin import Origin

        return Origin(place)
    try:
        from app.links.bucket import Bucket
    except ImportError:
        raise SettingsError(f"An s3:// source needs {extra('s3')}") from None
    return Bucket(place, settings.timeout_seconds)
