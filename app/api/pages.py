"""The playground and the API reference. Everything that they load is served from here."""

from pathlib import Path

from fastapi import FastAPI
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles

_STATIC = Path(__file__).parent.parent / "static"
_POLICY = "default-src 'self'; img-src 'self' blob: data:; style-src 'self' 'unsafe-inline'"


def add_pages(app: FastAPI) -> None:
    @app.get("/", include_in_schema=False)
    async def playground() -> FileResponse:
        return _page("index.html")

    @app.get("/docs", include_in_schema=False)
    async def reference() -> FileResponse:
        return _page("docs.html")

    app.mount("/static/swagger", StaticFiles(packages=[("fastapi_swagger", "resources")]))
    app.mount("/static", StaticFiles(directory=_STATIC))


def _page(name: str) -> FileResponse:
    return FileResponse(_STATIC / name, headers={"Content-Security-Policy": _POLICY})
