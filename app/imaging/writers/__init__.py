"""The output formats."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from app.errors import FourtapError
from app.helpers.runner import CrashError, Runner
from app.imaging.options import MAX_SIDE, Options
from app.imaging.writers.avif import write_avif
from app.imaging.writers.jpeg import write_jpeg
from app.imaging.writers.png import write_png
from app.imaging.writers.webp import write_webp
from kernels.device.queue import Image
from kernels.run import Run
from kernels.samples import Pixels

_CODEC_BYTES = 128 << 20


@dataclass(frozen=True)
class Format:
    media_type: str
    extension: str
    write: Callable[[Pixels, Options], bytes] | None
    bytes_per_pixel: int
    """The encoder's working memory and its output, at worst."""
    max_side: int = MAX_SIDE
    has_alpha: bool = True
    needs_helper: bool = False


FORMATS = {
    "png": Format("image/png", "png", None, bytes_per_pixel=5),
    "jpeg": Format(
        "image/jpeg", "jpg", write_jpeg, bytes_per_pixel=8, max_side=65500, has_alpha=False
    ),
    "webp": Format(
        "image/webp", "webp", write_webp, bytes_per_pixel=44, max_side=16383, needs_helper=True
    ),
    # The format allows more, but libavif, and so every browser, refuses to read it.
    "avif": Format(
        "image/avif", "avif", write_avif, bytes_per_pixel=68, max_side=32768, needs_helper=True
    ),
}


def write(image: Image, options: Options, run: Run, runner: Runner) -> Iterator[bytes]:
    format = FORMATS[options.format]
    if format.write is None:
        yield from write_png(run.raster(image), options.compression)
        return
    (pixels,) = run.on_host([image])
    if not format.needs_helper:
        yield format.write(pixels, options)
    else:
        height, width, _ = pixels.shape
        allowance = 2 * (width + 64) * (height + 64) * format.bytes_per_pixel + _CODEC_BYTES
        try:
            yield runner.call(allowance, format.write, pixels, options)
        except CrashError as ending:
            raise FourtapError(f"The {options.format} encoder crashed ({ending}).") from None
