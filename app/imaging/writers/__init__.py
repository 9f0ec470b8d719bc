"""The output formats."""

import io
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import simplejpeg

from app.imaging.bands import as_image
from app.imaging.options import MAX_SIDE, Options
from app.imaging.writers.png import write_png
from kernels.png.write import HostRaster
from kernels.samples import Pixels


@dataclass(frozen=True)
class Format:
    media_type: str
    extension: str
    write: Callable[[Pixels, Options], Iterable[bytes]]
    bytes_per_pixel: int
    """The encoder's working memory and its output, at worst."""
    max_side: int = MAX_SIDE
    has_alpha: bool = True


def _png(pixels: Pixels, options: Options) -> Iterable[bytes]:
    return write_png(HostRaster(pixels), options.compression)


def _jpeg(pixels: Pixels, options: Options) -> Iterable[bytes]:
    quality = options.quality or 85
    if pixels.shape[2] == 1:
        space, subsampling = "GRAY", "Gray"
    else:
        space, subsampling = "RGB", "444" if quality >= 90 else "420"
    return [simplejpeg.encode_jpeg(np.ascontiguousarray(pixels), quality, space, subsampling)]


def _webp(pixels: Pixels, options: Options) -> Iterable[bytes]:
    return _through_pillow(pixels, "WEBP", quality=options.quality or 80)


def _avif(pixels: Pixels, options: Options) -> Iterable[bytes]:
    # One thread, as the service runs a request on each core.
    return _through_pillow(pixels, "AVIF", quality=options.quality or 60, speed=8, max_threads=1)


def _through_pillow(pixels: Pixels, name: str, **settings: int) -> list[bytes]:
    file = io.BytesIO()
    as_image(pixels).save(file, name, **settings)
    return [file.getvalue()]


FORMATS = {
    "png": Format("image/png", "png", _png, bytes_per_pixel=5),
    "jpeg": Format("image/jpeg", "jpg", _jpeg, bytes_per_pixel=8, max_side=65500, has_alpha=False),
    "webp": Format("image/webp", "webp", _webp, bytes_per_pixel=40, max_side=16383),
    # The format allows more, but libavif, and so every browser, refuses to read it.
    "avif": Format("image/avif", "avif", _avif, bytes_per_pixel=64, max_side=32768),
}
