"""BMP: a bitmap behind a short file header."""

from app.imaging.readers.bitmap import Bitmap
from app.imaging.readers.source import Source

_FILE_HEADER_BYTES = 14


def open_bmp(data: bytes) -> Source:
    return Bitmap(data, _FILE_HEADER_BYTES, pixels_at=int.from_bytes(data[10:14], "little"))
