"""The route for imgproxy's URLs, and its plain-text errors."""

from fastapi import APIRouter, Request, Response

from app.api.auth import BEARER, token_check
from app.api.imgproxy.dialect import Dialect
from app.api.link_routes import raw_path_of
from app.api.links import Links
from app.errors import FourtapError, SourceNotAllowedError
from app.settings import Settings

# Supabase Storage matches these bodies whole.
_UNREACHABLE, _INVALID_IMAGE = "Source is unreachable", "Invalid source image"
_BAD_IMAGE_CODES = """damaged_image input_too_large no_image over_memory_budget unsupported_image
upload_too_large""".split()  # noqa: SIM905


def router_for(settings: Settings, links: Links) -> APIRouter:
    router, dialect = APIRouter(), Dialect(settings)
    prefix = (settings.imgproxy_path or "").rstrip("/")
    guard = token_check(settings.token) if settings.token and not settings.imgproxy_key else None

    async def answer(request: Request) -> Response:
        request.state.exchange.in_plain_text = _in_plain_text
        if guard:
            await guard(request, await BEARER(request))
        link = dialect.link_for(raw_path_of(request).removeprefix(prefix.encode()))
        return await links.answer(request, link)

    path = prefix + "/{signature}/{rest:path}"
    router.add_api_route(path, answer, methods=["GET", "HEAD"], include_in_schema=False)
    return router


def _in_plain_text(error: FourtapError) -> tuple[int, str] | None:
    """Return imgproxy's status and body, or None for an error that it does not have."""
    if isinstance(error, SourceNotAllowedError):
        return 404, "Invalid source URL"
    if error.code in ("source_not_found", "source_failed"):
        return 502 if str(error.facts.get("source_status")).startswith("5") else 404, _UNREACHABLE
    if error.code in ("bad_parameter", "output_too_large"):
        return 404, f"Invalid URL: {error}"
    if error.code in _BAD_IMAGE_CODES:
        return 422, _INVALID_IMAGE
    return (403, "Forbidden") if error.code == "forbidden_link" else None
