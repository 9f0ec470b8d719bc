"""AVIF, through Pillow's libavif."""

from app.imaging.bands import as_image
from app.imaging.options import Options
from app.imaging.writers.pillow import saved
from kernels.samples import Pixels


def write_avif(pixels: Pixels, options: Options) -> bytes:
    return saved(as_image(pixels), "AVIF", quality=options.quality or 60, speed=8, max_threads=1)
