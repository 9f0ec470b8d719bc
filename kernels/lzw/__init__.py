"""Decodes the LZW of GIF and TIFF. Each function returns False where a library must decide."""

from kernels.extensions import optional_extension
from kernels.samples import Pixels

EXTENSION = optional_extension("kernels.lzw._lzw")


def gif_frame(data: memoryview, indexes: Pixels) -> bool:
    """Decode a frame. `data` starts at its code size, and may go on beyond the frame."""
    return bool(EXTENSION and data and EXTENSION.gif(data, indexes.reshape(-1)))


def tiff_strip(data: memoryview, pixels: Pixels, has_predictor: bool) -> bool:
    """Decode a strip into HxWxC bytes."""
    return bool(EXTENSION and data and EXTENSION.tiff(data, pixels, has_predictor))
