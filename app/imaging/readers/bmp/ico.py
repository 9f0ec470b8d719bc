"""ICO: the largest icon, at its greatest depth. Each is a bitmap or a PNG."""

import io

from PIL import IcoImagePlugin

from app.imaging.readers.bmp.bitmap import IconBitmap
from app.imaging.readers.png import Png
from app.imaging.readers.source import Source
from kernels.png.chunks import SIGNATURE


def best_icon(data: bytes) -> tuple[int, int]:
    """Its start and its end."""
    icons = IcoImagePlugin.IcoFile(io.BytesIO(data))
    best = max(icons.entry, key=lambda entry: (entry.square, entry.color_depth))
    return best.offset, best.offset + best.size


def open_ico(data: bytes) -> Source:
    start, end = best_icon(data)
    if not data.startswith(SIGNATURE, start):
        return IconBitmap(data, start, end)
    source = Png(data[start:])
    source.format, source.is_animation = "ico", False
    return source
