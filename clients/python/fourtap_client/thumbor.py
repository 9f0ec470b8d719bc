"""A thumbor engine that records its geometry, and has fourtap do all of it in one request.

Whatever asks for pixels ends the recording, and thumbor's Pillow engine goes on from there.
"""

import asyncio
import re
from collections.abc import Callable
from functools import partial
from typing import Any

from PIL import Image
from thumbor.config import Config
from thumbor.engines import pil

from fourtap_client import delegation
from fourtap_client.messages import Parameters
from fourtap_client.recipe import Recipe

Config.define("FOURTAP_URL", delegation.DEFAULT_URL, "Where fourtap listens", "fourtap")
Config.define("FOURTAP_TOKEN", None, "fourtap's token, if it has one", "fourtap")

_METHODS = {
    "NEAREST": "nearest",
    "BILINEAR": "triangle",
    "HAMMING": "triangle",
    "BICUBIC": "bicubic",
}
_USUAL_PNG_LEVEL, _PILLOWS_QUALITY = 6, 75
_NEED_NO_PIXELS = {
    *("autojpg", "cover", "extract_focal", "focal", "format", "max_age", "no_upscale"),
    *("proportion", "quality", "rotate", "stretch", "strip_exif", "strip_icc", "upscale"),
}


class Engine(pil.Engine):
    icc_profile: bytes | None
    extension: str | None

    def __init__(self, context: Any) -> None:
        self._source = b""
        self._may_record = False
        self._recipe: Recipe | None = None
        self._steps: list[Callable[[], None]] = []
        """The same work as calls to Pillow, for the fallback."""
        super().__init__(context)

    @property
    def image(self) -> Any:
        recipe, self._recipe = self._recipe, None
        if recipe and not (recipe.resamples and self._may_wait and self._fetch_pixels(recipe)):
            self._replay()
        return self._image

    @image.setter
    def image(self, image: Any) -> None:
        self._image, self._recipe = image, None

    @property
    def size(self) -> Any:
        return self._recipe.size if self._recipe else super().size

    def create_image(self, buffer: bytes) -> Any:
        image = super().create_image(buffer)
        self._source, self._steps = buffer, []
        self._may_record = isinstance(image, Image.Image) and delegation.is_for_fourtap(image)
        return image

    def normalize(self) -> Any:
        """Start recording. thumbor calls this first for a request's own image, and never for a
        watermark.
        """
        if self._may_record:
            self._recipe, self._may_record = Recipe.of_source(*self._image.size), False
        return super().normalize()

    def crop(self, left: float, top: float, right: float, bottom: float) -> None:
        box, recipe = (int(left), int(top), int(right), int(bottom)), self._recipe
        after = recipe.cropped(*box) if recipe and recipe.holds(*box) else None
        self._record(after, partial(super().crop, *box))

    def resize(self, width: float, height: float) -> None:
        size, recipe = (int(width), int(height)), self._recipe
        after = recipe.resized(*size) if recipe and min(size) > 0 else None
        self._record(after, partial(super().resize, *size))
        if self._may_wait and self._has_pixel_filters:
            # This must happen now, as thumbor runs its filters on the event loop.
            self.image = self.image

    def rotate(self, degrees: int) -> None:
        after = self._recipe.turned(-degrees) if self._recipe and degrees % 90 == 0 else None
        self._record(after, partial(super().rotate, degrees))

    def flip_horizontally(self) -> None:
        self._record(self._recipe and self._recipe.flipped(True), super().flip_horizontally)

    def flip_vertically(self) -> None:
        self._record(self._recipe and self._recipe.flipped(False), super().flip_vertically)

    def has_transparency(self) -> bool:
        if self._recipe and not delegation.may_be_transparent(self._image):
            return False
        return bool(super().has_transparency())

    def read(self, extension: str | None = None, quality: int | None = None) -> Any:
        extension = extension or self.extension
        if self._recipe and (output := self._output(extension or "", quality)):
            if file := self._delegate.file(self._source, self._recipe, output):
                self.extension = extension
                return file
            self._recipe = None
            self._replay()
        return super().read(extension, quality)

    @property
    def _delegate(self) -> delegation.Delegate:
        config = self.context.config
        return delegation.delegate_at(config.FOURTAP_URL, config.FOURTAP_TOKEN)

    @property
    def _may_wait(self) -> bool:
        """Return whether we may block: off the event loop, or on it if there is no pool."""
        try:
            asyncio.get_running_loop()
        except RuntimeError:
            return True
        return not self.context.config.ENGINE_THREADPOOL_SIZE

    @property
    def _has_pixel_filters(self) -> bool:
        filters = getattr(getattr(self.context, "request", None), "filters", None) or ""
        names = re.findall(r"(?:^|:)(\w+)\(", filters) if isinstance(filters, str) else ()
        return not _NEED_NO_PIXELS.issuperset(names)

    @property
    def _method(self) -> str:
        return _METHODS.get(str(self.context.config.PILLOW_RESAMPLING_FILTER).upper(), "lanczos")

    def _record(self, after: Recipe | None, step: Callable[[], None]) -> None:
        if after:
            self._recipe = after
            self._steps.append(step)
        else:
            step()

    def _replay(self) -> None:
        for step in self._steps:
            step()

    def _fetch_pixels(self, recipe: Recipe) -> bool:
        image = self._delegate.pixels(self._source, recipe, self._method)
        if image is None:
            return False
        # fourtap keeps an RGB profile, and converts from any other.
        self.icc_profile = self.icc_profile and image.info.get("icc_profile")
        if "exif" in self._image.info:
            image.info["exif"] = self._image.info["exif"]
        self._image = image
        return True

    def _output(self, extension: str, quality: Any) -> Parameters | None:
        """Return the output's parameters, or None if only Pillow can write such a file."""
        config, format = self.context.config, extension.lstrip(".").replace("jpg", "jpeg")
        quality = config.QUALITY if quality is None else quality
        if format not in delegation.DIRECT_FORMATS or self._needs_pillows_writer(format):
            return None
        if quality == "keep":  # Pillow has the source's tables only until it changes the picture.
            if not self._steps:
                return None
            quality = _PILLOWS_QUALITY
        is_small = (config.PNG_COMPRESSION_LEVEL or 0) > _USUAL_PNG_LEVEL
        return {
            "method": self._method,
            "format": format,
            "quality": quality,
            "progressive": bool(config.PROGRESSIVE_JPEG),
            "subsampling": "420",
            "lossless": quality == 100,
            "compression": "small" if is_small else "fast",
            "profile": "keep" if self.icc_profile else "srgb",
        }

    def _needs_pillows_writer(self, format: str) -> bool:
        config = self.context.config
        keeps_exif = config.PRESERVE_EXIF_INFO or config.PRESERVE_EXIF_COPYRIGHT_INFO
        tables = config.PILLOW_JPEG_SUBSAMPLING, config.PILLOW_JPEG_QTABLES
        has_own_tables = tables != (None, None)
        is_indexed = config.PILLOW_PRESERVE_INDEXED_MODE and self.original_mode in ("P", "1")
        return bool(
            (keeps_exif and self._image.info.get("exif"))
            or config.PRESERVE_IPTC_INFO
            or getattr(getattr(self.context, "request", None), "max_bytes", None)
            or (format == "jpeg" and (has_own_tables or delegation.may_be_transparent(self._image)))
            or (format == "png" and is_indexed)
        )
