"""LZW as GIF and TIFF write it. Each function gives False where a library must be the judge."""

from kernels.extensions import optional_extension
from kernels.samples import Pixels

EXTENSION = optional_extension("kernels.lzw._lzw")


def gif_frame(data: memoryview, indexes: Pixels) -> bool:
    """`data` starts at the frame's code size, and may go on beyond the frame."""
    return bool(EXTENSION and data and EXTENSION.gif(data, indexes.reshape(-1)))


def tiff_strip(data: memoryview, pixels: Pixels, has_predictor: bool) -> bool:
    """To HxWxC bytes."""
    return bool(EXTENSION and data and EXTENSION.tiff(data, pixels, has_predictor))
