"""GIF. We walk its blocks, and Pillow decodes each frame by itself."""

import io
import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from PIL import GifImagePlugin, Image

from app.helpers.shared import empty
from app.imaging.options import Rectangle
from app.imaging.readers.compositor import Compositor, Disposal
from app.imaging.readers.pillow import to_array
from app.imaging.readers.source import Decoded, Frame, Source

_EXTENSION, _IMAGE, _TRAILER = b"!,;"
_GRAPHIC_CONTROL = 0xF9
_LOOPS = b"!\xff\x0bNETSCAPE2.0\3\1", b"!\xff\x0bANIMEXTS1.0\3\1"
# Some encoders wrote 4 for the third, and browsers take it so.
_DISPOSALS = {2: Disposal.CLEAR, 3: Disposal.RESTORE, 4: Disposal.RESTORE}
_MOST_BLOCKS = 200_000


class _Frame(NamedTuple):
    area: Rectangle
    body: slice
    """From its descriptor's flags to the end of its data."""
    transparent: int | None
    disposal: Disposal
    delay: int


class Gif(Source):
    format = "gif"
    is_animation = True

    def __init__(self, data: bytes) -> None:
        super().__init__(data)
        screen_width, screen_height = struct.unpack_from("<HH", data, 6)
        first = next(self._frames(), None)
        if first is None:
            raise ValueError("it holds no image")
        left, top, width, height = first.area
        self.stored_width = max(screen_width, left + width)
        self.stored_height = max(screen_height, top + height)
        self._size = self.stored_width, self.stored_height
        self.has_alpha = first.transparent is not None or (width, height) != self._size

    def count_frames(self) -> int:
        return sum(1 for _ in self._frames())

    def count_plays(self) -> int:
        """GIF counts the repeats."""
        for start, _ in self._blocks():
            if self.data.startswith(_LOOPS, start):
                repeats = int.from_bytes(self.data[start + 16 : start + 18], "little")
                return repeats and repeats + 1
        return 1

    def animation(self) -> Iterator[Frame]:
        frames = list(self._frames())
        uncovers = any(frame.disposal is Disposal.CLEAR for frame in frames[:-1])
        uncovers |= frames[0].disposal is Disposal.RESTORE
        compositor = Compositor(*self._size, 3 + (self.has_alpha or uncovers))
        for frame in frames:
            pixels = np.zeros((0, 0, 4), np.uint8)
            if frame.area.width and frame.area.height:
                pixels = np.asarray(
                    self._open(frame).convert("RGB" if frame.transparent is None else "RGBA")
                )
            canvas = compositor.draw(
                pixels, frame.area if pixels.size else Rectangle(0, 0, 0, 0), True, frame.disposal
            )
            yield Frame(canvas, None, frame.delay)

    def decode(self) -> Decoded:
        first = next(self._frames())
        image = self._open(first)
        if image.size == self._size:
            return to_array(image)
        canvas = empty((self.stored_height, self.stored_width, 4))
        canvas[...] = 0  # browsers leave what no frame covers transparent
        first.area.of(canvas)[...] = np.asarray(image.convert("RGBA"))
        return Decoded(canvas)

    def _open(self, frame: _Frame) -> Image.Image:
        size = struct.pack("<HH", frame.area.width, frame.area.height)
        parts = [b"GIF89a", size, self.data[10 : 13 + _palette_bytes(self.data[10])]]
        if frame.transparent is not None:
            parts.append(b"!\xf9\4\1\0\0%c\0" % frame.transparent)
        parts += [b",\0\0\0\0", size, self.data[frame.body]]
        return GifImagePlugin.GifImageFile(io.BytesIO(b"".join(parts)))

    def _frames(self) -> Iterator[_Frame]:
        data, control = self.data, bytes(4)
        for start, end in self._blocks():
            if data[start] == _IMAGE:
                area = Rectangle(*struct.unpack_from("<4H", data, start + 1))
                flags, delay, index = struct.unpack("<BHB", control)
                disposal = _DISPOSALS.get(flags >> 2 & 7, Disposal.KEEP)
                yield _Frame(
                    area, slice(start + 9, end), index if flags & 1 else None, disposal, 10 * delay
                )
                control = bytes(4)
            elif data[start + 1] == _GRAPHIC_CONTROL:
                control = data[start + 3 : start + 7]

    def _blocks(self) -> Iterator[tuple[int, int]]:
        """The bounds of each image and extension."""
        data = self.data
        position = 13 + _palette_bytes(data[10])
        for _ in range(_MOST_BLOCKS):
            start = position
            if start + 10 > len(data) or data[start] == _TRAILER:
                return
            if data[start] not in (_EXTENSION, _IMAGE):
                position += 1
                continue
            position += 11 + _palette_bytes(data[start + 9]) if data[start] == _IMAGE else 2
            while position < len(data) and data[position]:
                position += 1 + data[position]
            position += 1
            yield start, position


def _palette_bytes(flags: int) -> int:
    return 3 << ((flags & 7) + 1) if flags & 0x80 else 0
