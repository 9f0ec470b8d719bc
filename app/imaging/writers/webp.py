"""WebP, through Pillow's libwebp."""

from app.imaging.bands import as_image
from app.imaging.options import Options
from app.imaging.writers.pillow import saved
from kernels.samples import Pixels


def write_webp(pixels: Pixels, options: Options) -> bytes:
    return saved(as_image(pixels), "WEBP", quality=options.quality or 80)
