"""GIF: the first frame. Pillow allocates a frame when it opens one, so we read the header."""

import io
import struct
from collections.abc import Iterator

from PIL import Image

from app.imaging.readers.pillow import to_array
from app.imaging.readers.source import Decoded, Source

_EXTENSION, _IMAGE, _TRAILER = b"!,;"
_GRAPHIC_CONTROL = 0xF9
_MOST_BLOCKS = 200_000


class Gif(Source):
    format = "gif"
    bytes_per_pixel = 7

    def __init__(self, data: bytes) -> None:
        self._data = data
        screen_width, screen_height = struct.unpack_from("<HH", data, 6)
        for start in self._blocks():
            if data[start] == _IMAGE:
                left, top, width, height = struct.unpack_from("<4H", data, start + 1)
                self.stored_width = max(screen_width, left + width)
                self.stored_height = max(screen_height, top + height)
                return
            if data[start + 1] == _GRAPHIC_CONTROL:
                self.has_alpha |= bool(data[start + 3] & 1)
        raise ValueError("it holds no image")

    def count_frames(self) -> int:
        return sum(self._data[start] == _IMAGE for start in self._blocks())

    def decode(self, shrink: int) -> Decoded:
        return to_array(Image.open(io.BytesIO(self._data), formats=["GIF"]))

    def _blocks(self) -> Iterator[int]:
        """Where each image and extension starts."""
        data = self._data
        position = 13 + _palette_bytes(data[10])
        for _ in range(_MOST_BLOCKS):
            if position + 10 > len(data) or data[position] == _TRAILER:
                return
            if data[position] not in (_EXTENSION, _IMAGE):
                position += 1
                continue
            yield position
            position += 11 + _palette_bytes(data[position + 9]) if data[position] == _IMAGE else 2
            while position < len(data) and data[position]:
                position += 1 + data[position]
            position += 1


def _palette_bytes(flags: int) -> int:
    return 3 << ((flags & 7) + 1) if flags & 0x80 else 0
