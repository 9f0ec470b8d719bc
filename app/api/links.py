"""Answers a link, whichever dialect of URLs described it."""

import time
from collections.abc import Callable, Collection
from contextlib import aclosing
from dataclasses import dataclass
from email.utils import formatdate
from functools import partial

from fastapi import Request, Response

from app.api.image_request import ImageRequest
from app.errors import ParameterError, UploadTooLargeError
from app.imaging.formats import MEDIA_SUFFIXES
from app.imaging.options import Options
from app.imaging.readers.base import Data
from app.links import access
from app.links.disposition import content_disposition
from app.links.entity_tags import EntityTags
from app.links.fingerprint import fingerprint
from app.links.source import Original, Pieces, Source, http_time
from app.links.sources import Sources
from app.settings import Settings


@dataclass(frozen=True)
class Link:
    name: bytes
    grant: access.Grant
    options: Options
    is_url: bool = False
    """Whether a relative name for an http source has escapes and a query of its own."""
    unchanged_formats: Collection[str] = ()
    """An original in one of these formats is returned as it is stored."""
    filename: str = ""
    is_download: bool = False
    max_source_bytes: int = 0


class Links:
    def __init__(self, settings: Settings) -> None:
        self._settings, self._sources = settings, Sources(settings)
        self._installation = fingerprint(settings)

    async def answer(self, request: Request, link: Link) -> Response:
        if link.unchanged_formats and not self._settings.allow_originals:
            raise ParameterError("An original is returned only if FOURTAP_ALLOW_ORIGINALS is set.")
        source, original = self._sources.find(link.name, link.is_url)
        asked = ImageRequest(request, is_link=True)
        options = asked.negotiated(link.options)
        watermark = request.app.state.service.pipeline.watermark_for(options)
        recipe = options, sorted(link.unchanged_formats), watermark and watermark.digest
        offered = ",".join(request.headers.getlist("if-none-match"))
        tags = EntityTags(original.identity, (recipe, self._installation), offered)
        original.cached_tag = tags.cached_source_tag()
        if not offered:
            original.cached_time = http_time(request.headers.get("if-modified-since"))

        data = await asked.fetch(partial(_read, source, original, link.max_source_bytes))
        tag = tags.of(original, data)
        if original.is_unchanged or tags.client_has(tag):
            response = Response(None, 304, {"Vary": "Accept"} if options.format == "auto" else {})
        else:
            response = await _made_from(data, asked, options, link.unchanged_formats)
            if link.filename or link.is_download:
                response.headers["Content-Disposition"] = _disposition(link, original, response)
        if tag:
            response.headers["ETag"] = tag
        if original.modified is not None:
            modified = min(original.modified, time.time())
            response.headers["Last-Modified"] = formatdate(modified, usegmt=True)
        response.headers.update(access.cache_headers(link.grant, self._settings))
        return response


async def _made_from(
    data: Data, asked: ImageRequest, options: Options, unchanged_formats: Collection[str]
) -> Response:
    file = asked.accept(data)
    if file.format.name in unchanged_formats:
        return await asked.respond_unchanged(file, options)
    return await asked.respond(file, options)


async def _read(
    source: Source, original: Original, max_bytes: int, expect: Callable[[int], None]
) -> Pieces:
    def expect_less(nbytes: int) -> None:
        if max_bytes and nbytes > max_bytes:
            raise UploadTooLargeError(
                f"The original is over the link's own limit of {max_bytes:,}."
            )
        expect(nbytes)

    received = 0
    async with aclosing(source.read(original, expect_less)) as pieces:
        async for piece in pieces:
            if max_bytes:  # A source need not state its length.
                expect_less(received := received + len(piece))
            yield piece


def _disposition(link: Link, original: Original, response: Response) -> str:
    own_name = original.name.segments[-1].decode(errors="replace")
    name = link.filename or own_name.rpartition(".")[0] or own_name or "image"
    return content_disposition(name, MEDIA_SUFFIXES[response.media_type or ""], link.is_download)
