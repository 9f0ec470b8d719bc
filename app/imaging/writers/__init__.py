"""The output formats."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

from app.errors import OutputTooLargeError
from app.imaging.options import MAX_SIDE, Options
from app.imaging.output import Output
from app.imaging.writers.avif import write_avif
from app.imaging.writers.gif import write_gif
from app.imaging.writers.jpeg import write_jpeg
from app.imaging.writers.png import stream_png, write_png
from app.imaging.writers.webp import write_webp
from kernels.device.queue import Image
from kernels.run import Run
from kernels.samples import Pixels

Write = Callable[[Output[Pixels], Options, int], bytes]


@dataclass(frozen=True)
class Format:
    media_type: str
    extension: str
    write: Write
    quality: int = 0
    """The default, if it has any."""
    max_side: int = MAX_SIDE
    has_alpha: bool = True
    has_profile: bool = True
    animates: bool = True


FORMATS = {
    "png": Format("image/png", "png", write_png),
    "jpeg": Format(
        "image/jpeg",
        "jpg",
        write_jpeg,
        quality=85,
        max_side=65500,
        has_alpha=False,
        animates=False,
    ),
    "webp": Format("image/webp", "webp", write_webp, quality=80, max_side=16383),
    # The format allows more, but libavif, and so every browser, refuses to read it.
    "avif": Format("image/avif", "avif", write_avif, quality=60, max_side=32768, animates=False),
    "gif": Format("image/gif", "gif", write_gif, has_profile=False),
}
MEDIA_TYPES = tuple(format.media_type for format in FORMATS.values())


def streams(options: Options) -> bool:
    """Whether our own kernels write the file, a band at a time."""
    return options.format == "png" and not (options.palette or options.animated)


def write(
    output: Output[Image],
    options: Options,
    run: Run,
    call: Callable[[Write, Output[Pixels], int], bytes],
) -> Iterator[bytes]:
    """`call` runs an encoder where it belongs, at a quality."""
    if streams(options):
        yield from stream_png(run.raster(output.frames[0]), options.compression, output)
        return
    on_host = cast(Output[Pixels], replace(output, frames=cast(Any, run.on_host(output.frames))))
    format = FORMATS[options.format]

    at = partial(call, format.write, on_host)
    quality = options.quality or format.quality
    is_lossy = format.quality and not (options.format == "webp" and options.lossless)
    yield (
        _best_within(options.max_bytes, quality, at)
        if options.max_bytes and is_lossy
        else at(quality)
    )


def _best_within(most_bytes: int, highest: int, at: Callable[[int], bytes]) -> bytes:
    """Bisects, so it encodes eight times at most."""
    best, fits, too_large, quality = None, 0, highest + 1, highest
    while too_large - fits > 1:
        file = at(quality)
        if len(file) <= most_bytes:
            best, fits = file, quality
        else:
            too_large = quality
        quality = (fits + too_large) // 2
    if best is None:
        raise OutputTooLargeError(
            f"Even at quality 1 the output has {len(file):,} bytes, and max_bytes is "
            f"{most_bytes:,}. Ask for a smaller size, or allow more."
        )
    return best
