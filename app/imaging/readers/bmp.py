"""BMP, and ICO, which holds BMP or PNG images."""

import io
import struct

from PIL import BmpImagePlugin, IcoImagePlugin

from app.imaging.readers.pillow import PillowSource, to_array
from app.imaging.readers.png import Png
from app.imaging.readers.source import Decoded, Source
from kernels.png.chunks import SIGNATURE

_FILE_HEADER_BYTES = 14
_V5_HEADER_BYTES = 124


class Bmp(PillowSource):
    format = "bmp"
    bytes_per_pixel = 8

    def decode(self, shrink: int) -> Decoded:
        return to_array(self.open(), self._profile())

    def _profile(self) -> bytes | None:
        """Pillow does not read a version 5 header's embedded profile."""
        header = self._data[_FILE_HEADER_BYTES : _FILE_HEADER_BYTES + _V5_HEADER_BYTES]
        if header[0] != _V5_HEADER_BYTES or header[56:60] != b"DEBM":
            return None
        offset, length = struct.unpack_from("<II", header, 112)
        return self._data[_FILE_HEADER_BYTES + offset : _FILE_HEADER_BYTES + offset + length]


class _BmpIcon(Source):
    format = "ico"
    has_alpha = True
    bytes_per_pixel = 16

    def __init__(self, icons: IcoImagePlugin.IcoFile, index: int) -> None:
        self._icons, self._index = icons, index
        icons.buf.seek(icons.entry[index].offset)
        # The bitmap's own header, which counts the mask's rows too; the directory's may lie.
        self.stored_width, height = BmpImagePlugin.DibImageFile(icons.buf).size
        self.stored_height = height // 2

    def decode(self, shrink: int) -> Decoded:
        return to_array(self._icons.frame(self._index))


def open_ico(data: bytes) -> Source:
    """The largest icon, at its greatest depth."""
    icons = IcoImagePlugin.IcoFile(io.BytesIO(data))
    best = max(icons.entry, key=lambda entry: (entry.square, entry.color_depth))
    if not data.startswith(SIGNATURE, best.offset):
        return _BmpIcon(icons, icons.entry.index(best))
    source = Png(data[best.offset :])
    source.format = "ico"
    return source
