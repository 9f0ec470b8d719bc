"""ICO: the largest icon, at its greatest depth. Each is a bitmap or a PNG."""

import io

from PIL import IcoImagePlugin

from app.imaging.readers.bitmap import IconBitmap
from app.imaging.readers.png import Png
from app.imaging.readers.source import Source
from kernels.png.chunks import SIGNATURE


def open_ico(data: bytes) -> Source:
    icons = IcoImagePlugin.IcoFile(io.BytesIO(data))
    best = max(icons.entry, key=lambda entry: (entry.square, entry.color_depth))
    if not data.startswith(SIGNATURE, best.offset):
        return IconBitmap(data, best.offset, best.offset + best.size)
    source = Png(data[best.offset :])
    source.format, source.is_animation = "ico", False
    return source
