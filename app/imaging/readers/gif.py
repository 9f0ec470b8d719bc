"""Reads GIF. We walk its blocks, and decode each frame by itself."""

import io
import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from PIL import GifImagePlugin

from app.helpers.shared import empty
from app.imaging.layout import Rectangle
from app.imaging.readers.base import Decoded, Frame, Reader
from app.imaging.readers.declaration import Decoding, InputFormat, starts_with
from app.imaging.readers.support.compositor import Compositor, Disposal
from app.imaging.readers.support.samples import GREY_RAMP, looked_up
from kernels import lzw
from kernels.samples import Pixels

_EXTENSION, _IMAGE, _TRAILER = b"!,;"
_GRAPHIC_CONTROL = 0xF9
_HAS_PALETTE, _INTERLACED = 0x80, 0x40
_LOOPS = b"!\xff\x0bNETSCAPE2.0\3\1", b"!\xff\x0bANIMEXTS1.0\3\1"
# Some encoders wrote 4 when they meant 3, and browsers accept that.
_DISPOSALS = {2: Disposal.CLEAR, 3: Disposal.RESTORE, 4: Disposal.RESTORE}
_PASSES = (0, 8), (4, 8), (2, 4), (1, 2)
_MAX_BLOCKS = 200_000


class _FrameBlock(NamedTuple):
    area: Rectangle
    flags_at: int
    """The offset of the last byte of the frame's image descriptor."""
    transparent: int | None
    disposal: Disposal
    delay: int


class GifReader(Reader):
    format = "gif"
    is_animation = has_palette = True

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
        """Return the number of plays. GIF stores the repeats, which omit the first play."""
        for start in self._blocks():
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
                pixels = self._pixels(frame, self._palette(frame))
            canvas = compositor.draw(
                pixels, frame.area if pixels.size else Rectangle(0, 0, 0, 0), True, frame.disposal
            )
            yield Frame(canvas, None, frame.delay)

    def decode(self) -> Decoded:
        first = next(self._frames())
        palette = self._palette(first)
        if first.area[2:] == self._size:
            is_grey = np.array_equal(palette[:, :3], GREY_RAMP[: len(palette)])
            return Decoded(self._pixels(first, palette[:, 2:] if is_grey else palette))
        canvas = empty((self.stored_height, self.stored_width, 4))
        canvas[...] = 0  # Browsers leave what no frame covers transparent.
        pixels, covered = self._pixels(first, palette), first.area.of(canvas)
        covered[:, :, 3] = 255
        covered[:, :, : pixels.shape[2]] = pixels
        return Decoded(canvas)

    def _palette(self, frame: _FrameBlock) -> Pixels:
        """Return the frame's palette as RGB, or as RGBA if it has a transparent index."""
        at = frame.flags_at if self.data[frame.flags_at] & _HAS_PALETTE else 10
        start = 13 if at == 10 else at + 1
        entries = self.data[start : start + _palette_bytes(self.data[at])]
        palette = np.frombuffer(entries, np.uint8).reshape(-1, 3) if entries else GREY_RAMP
        if frame.transparent is None:
            return palette
        palette = np.pad(palette, ((0, max(frame.transparent + 1 - len(palette), 0)), (0, 1)))
        palette[:, 3] = (np.arange(len(palette)) != frame.transparent) * 255
        return palette

    def _pixels(self, frame: _FrameBlock, palette: Pixels) -> Pixels:
        (width, height), flags = frame.area[2:], self.data[frame.flags_at]
        start = frame.flags_at + 1 + _palette_bytes(flags)
        indexes = np.empty((height, width), np.uint8)
        if not lzw.gif_frame(memoryview(self.data)[start:], indexes):
            # Pillow gets no palette, as it mistakes a local grey ramp for none.
            size = struct.pack("<HH", width, height)
            head = b"GIF89a%s\0\0\0,\0\0\0\0%s\0" % (size, size)
            file = io.BytesIO(head + self.data[start : self._end_of_data(start + 1)])
            indexes = np.asarray(GifImagePlugin.GifImageFile(file))
        if flags & _INTERLACED:
            rows = [y for first, step in _PASSES for y in range(first, height, step)]
            indexes = indexes[np.argsort(rows)]
        return looked_up(indexes, palette)

    def _frames(self) -> Iterator[_FrameBlock]:
        data, control = self.data, bytes(4)
        for start in self._blocks():
            if data[start] == _IMAGE:
                area = Rectangle(*struct.unpack_from("<4H", data, start + 1))
                flags, delay, index = struct.unpack("<BHB", control)
                disposal = _DISPOSALS.get(flags >> 2 & 7, Disposal.KEEP)
                # Browsers play 0 and 10 ms as 100.
                delay = delay if delay > 1 else 10
                yield _FrameBlock(
                    area, start + 9, index if flags & 1 else None, disposal, 10 * delay
                )
                control = bytes(4)
            elif data[start + 1] == _GRAPHIC_CONTROL:
                control = data[start + 3 : start + 7]

    def _blocks(self) -> Iterator[int]:
        """Yield the offset of each image and extension."""
        data = self.data
        position = 13 + _palette_bytes(data[10])
        for _ in range(_MAX_BLOCKS):
            start = position
            if start + 10 > len(data) or data[start] == _TRAILER:
                return
            if data[start] not in (_EXTENSION, _IMAGE):
                position += 1
                continue
            yield start
            head = 11 + _palette_bytes(data[start + 9]) if data[start] == _IMAGE else 2
            position = self._end_of_data(start + head)

    def _end_of_data(self, position: int) -> int:
        data, end = self.data, len(self.data)
        while position < end and (length := data[position]):
            position += 1 + length
        return position + 1


def _palette_bytes(flags: int) -> int:
    return 3 << ((flags & 7) + 1) if flags & _HAS_PALETTE else 0


FORMAT = InputFormat(
    name="gif",
    label="GIF",
    suffixes=(".gif",),
    matches=starts_with(rb"GIF8[79]a"),
    reader=GifReader,
    decodings={"gif": Decoding(10)},
    nanoseconds_per_pixel=10,
)
