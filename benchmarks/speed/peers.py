"""libvips and Pillow behind the same FastAPI and uvicorn as fourtap."""

import io
import os
from collections.abc import Callable, Mapping
from importlib import import_module
from types import ModuleType
from typing import Any

import pillow_heif
from fastapi import FastAPI, Request, Response
from fastapi.concurrency import run_in_threadpool
from PIL import Image, ImageOps

Resize = Callable[[bytes, int, str, Mapping[str, str]], bytes]
"""It takes the file, the width, the format and the whole query."""


def _service(resize: Resize) -> FastAPI:
    app = FastAPI()

    @app.post("/resize")
    async def route(request: Request, width: int, format: str = "png") -> Response:
        data, query = await request.body(), request.query_params
        file = await run_in_threadpool(resize, data, width, format, query)
        return Response(file, media_type=f"image/{format}")

    return app


def single_threaded_libvips() -> ModuleType:
    return _libvips_with(threads=1)


def _libvips_with(threads: int) -> ModuleType:
    os.environ["VIPS_CONCURRENCY"] = str(threads)
    pyvips = import_module("pyvips")
    pyvips.cache_set_max(0)
    return pyvips


def libvips_on_all_cores() -> FastAPI:
    return libvips(len(os.sched_getaffinity(0)))


def libvips_to_srgb() -> FastAPI:
    return libvips(converts_profiles=True)


def libvips(threads: int = 1, converts_profiles: bool = False) -> FastAPI:
    pyvips = _libvips_with(threads)
    pillow_heif.options.DECODE_THREADS = threads
    settings = {"png": "compression=2,filter=up", "jpeg": "Q=85", "webp": "Q=80"}
    # Its effort 1 is libaom's speed 8, which is our default.
    settings["avif"] = "Q=60,effort=1,subsample-mode=on"

    def thumbnail(data: bytes, width: int, query: Mapping[str, str]) -> Any:
        if data[4:12] == b"ftypheic":  # its wheel has no HEVC decoder, so libheif goes in front
            file = pillow_heif.open_heif(data)
            image = pyvips.Image.new_from_memory(file.data, *file.size, len(file.mode), "uchar")
        elif crop := query.get("crop"):
            area = [int(number) for number in crop.split(",")]
            shrink = next(n for n in (8, 4, 2, 1) if n == 1 or area[2] >= 2 * n * width)  # its rule
            image = pyvips.Image.jpegload_buffer(data, shrink=shrink, access="sequential")
            image = image.crop(*(number // shrink for number in area))
            height = int(area[3] * width / area[2] + 0.5)
            return image.thumbnail_image(width, height=height, size="force")
        else:
            options: dict[str, object] = {"height": int(query.get("height", 10_000_000))}
            if query.get("fit") == "cover":
                options["crop"] = "centre"
            # Given an output profile, it would also convert a picture that has none.
            if converts_profiles and b"ICC_PROFILE" in data[: 1 << 17]:
                options["output_profile"] = "srgb"
            return pyvips.Image.thumbnail_buffer(data, width, **options)
        return image.thumbnail_image(width, height=10_000_000)

    def resize(data: bytes, width: int, format: str, query: Mapping[str, str]) -> bytes:
        image = thumbnail(data, width, query)
        if "sharpen" in query:
            image = image.sharpen(sigma=1)
        return bytes(image.write_to_buffer(f".{format}[{settings[format]},keep=none]"))

    return _service(resize)


def pillow() -> FastAPI:
    def resize(data: bytes, width: int, format: str, _query: Mapping[str, str]) -> bytes:
        image = Image.open(io.BytesIO(data))
        turned = image.format == "JPEG" and image.getexif().get(0x0112, 1) > 4
        across, down = image.size[::-1] if turned else image.size
        size = width, max(1, int(down * width / across + 0.5))
        image.draft(None, size[::-1] if turned else size)
        ImageOps.exif_transpose(image, in_place=True)
        file = io.BytesIO()
        image.resize(size, Image.Resampling.BILINEAR).save(file, format)
        return file.getvalue()

    return _service(resize)
