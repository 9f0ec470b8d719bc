"""libvips and Pillow behind the same FastAPI and uvicorn as fourtap."""

import io
import os
from collections.abc import Callable

from fastapi import FastAPI, Request, Response
from fastapi.concurrency import run_in_threadpool
from PIL import Image, ImageOps


def _service(resize: Callable[[bytes, int], bytes]) -> FastAPI:
    app = FastAPI()

    @app.post("/resize")
    async def route(request: Request, width: int) -> Response:
        png = await run_in_threadpool(resize, await request.body(), width)
        return Response(png, media_type="image/png")

    return app


def libvips() -> FastAPI:
    os.environ["VIPS_CONCURRENCY"] = "1"
    import pyvips

    pyvips.cache_set_max(0)

    def resize(data: bytes, width: int) -> bytes:
        image = pyvips.Image.thumbnail_buffer(data, width, height=10_000_000)
        return bytes(image.pngsave_buffer(compression=2, filter="up", keep="none"))

    return _service(resize)


def pillow() -> FastAPI:
    def resize(data: bytes, width: int) -> bytes:
        image = Image.open(io.BytesIO(data))
        turned = image.format == "JPEG" and image.getexif().get(0x0112, 1) > 4
        across, down = image.size[::-1] if turned else image.size
        size = width, max(1, int(down * width / across + 0.5))
        image.draft(None, size[::-1] if turned else size)
        ImageOps.exif_transpose(image, in_place=True)
        file = io.BytesIO()
        image.resize(size, Image.Resampling.BILINEAR).save(file, "PNG")
        return file.getvalue()

    return _service(resize)
