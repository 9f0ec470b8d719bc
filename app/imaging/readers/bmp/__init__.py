"""BMP: a bitmap behind a short file header."""

from app.imaging.readers.bmp.bitmap import Bitmap
from app.imaging.readers.source import Source

FILE_HEADER_BYTES = 14


def open_bmp(data: bytes) -> Source:
    return Bitmap(data, FILE_HEADER_BYTES, pixels_at=int.from_bytes(data[10:14], "little"))
