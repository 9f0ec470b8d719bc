"""Puts the routes, the pages and the middleware together."""

from fastapi import Depends, FastAPI, Response
from fastapi.routing import APIRoute
from starlette.exceptions import HTTPException

from app import __version__
from app.api import image_routes, imaginary, link_routes, operator_routes
from app.api.auth import token_check
from app.api.cors import LinkCorsMiddleware
from app.api.imgproxy import route as imgproxy
from app.api.links import Links
from app.api.middleware import RequestMiddleware
from app.api.pages import add_pages
from app.api.service import Service
from app.links.access import is_public
from app.settings import Settings


def create_app(settings: Settings) -> FastAPI:
    service = Service(settings)
    app = FastAPI(
        title="fourtap",
        summary="Resizes images on the CPU or on a GPU. Its CUDA has run only in simulation.",
        version=__version__,
        lifespan=service.running,
        docs_url=None,
        redoc_url=None,
        exception_handlers={HTTPException: _leave_to_middleware},
    )
    app.state.service = service
    routes = [route for route in image_routes.router.routes if isinstance(route, APIRoute)]
    app.add_middleware(
        RequestMiddleware, service=service, direct=[r for r in routes if r.path != "/info"]
    )
    links = Links(settings) if settings.source or settings.sources else None
    if links and settings.allow_origin:
        app.add_middleware(LinkCorsMiddleware, settings.allow_origin, settings.imgproxy_path)
    guards = [Depends(token_check(settings.token))] if settings.token else []
    app.include_router(image_routes.router, dependencies=guards)
    if links:
        router = link_routes.router_for(settings, links)
        app.include_router(router, dependencies=[] if is_public(settings) else guards)
    app.include_router(operator_routes.probes)
    app.include_router(operator_routes.scrapes, dependencies=guards)
    with_key = [Depends(token_check(settings.token, or_key=True))] if settings.token else []
    app.include_router(imaginary.router, dependencies=with_key)
    add_pages(app)
    if links and settings.imgproxy_path:  # This comes last, so that our own routes come first.
        app.include_router(imgproxy.router_for(settings, links))
    return app


async def _leave_to_middleware(_request: object, error: Exception) -> Response:
    raise error
