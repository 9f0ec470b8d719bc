"""Writes AVIF through Pillow's libavif."""

from functools import partial
from importlib import import_module

from app.imaging.options import Options
from app.imaging.output import Output
from app.imaging.writers.declaration import OutputFormat
from app.imaging.writers.pillow import exif_of, saved
from kernels import parallel
from kernels.samples import Pixels

_SPEEDS = {"low": 9, "medium": 8, "high": 6}


def write_avif(output: Output[Pixels], options: Options, quality: int) -> bytes:
    return saved(
        output.frames[0],
        "AVIF",
        quality=quality,
        subsampling="4:4:4" if options.subsampling_at(quality) == "444" else "4:2:0",
        icc_profile=output.profile,
        exif=exif_of(output.credits),
        speed=_SPEEDS[options.effort],
        # libaom writes the same bytes with two or more threads, but other bytes with one thread.
        max_threads=max(2, parallel.reserved_threads()),
    )


FORMAT = OutputFormat(
    name="avif",
    media_type="image/avif",
    suffixes=(".avif",),
    write=write_avif,
    bytes_per_pixel=lambda _options: 68,
    nanoseconds_per_pixel=800,
    default_quality=60,
    has_effort=True,
    has_subsampling=True,
    max_threads=8,
    max_side=32768,  # AVIF allows longer sides, but libavif, and so every browser, refuses them.
    animates=False,
    load_codec=partial(import_module, "PIL.AvifImagePlugin"),
)
