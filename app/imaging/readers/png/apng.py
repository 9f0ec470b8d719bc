"""Sorts an animated PNG's chunks into frames."""

import struct
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from app.imaging.layout import Rectangle
from app.imaging.readers.png.chunks import Chunk
from app.imaging.readers.support.compositor import Disposal

_DISPOSALS = Disposal.KEEP, Disposal.CLEAR, Disposal.RESTORE


class StoredFrame(NamedTuple):
    area: Rectangle
    delay: float
    disposal: Disposal
    blends: bool
    pieces: list[Chunk]


def frames(chunks: Iterable[Chunk], canvas_width: int, canvas_height: int) -> Iterator[StoredFrame]:
    """Yield the frames. Pixel data before the first is only for viewers that do not animate."""
    frame, due = None, 0
    for chunk in chunks:
        if chunk.kind in (b"fcTL", b"fdAT"):
            if int.from_bytes(chunk.body[:4]) != due:
                raise ValueError("its frames are out of sequence")
            due += 1
        if chunk.kind == b"fcTL":
            yield from [frame] if frame else []
            width, height, left, top, count, rate, disposal, blend = struct.unpack(
                ">4x4I2H2B", chunk.body
            )
            fits = left < left + width <= canvas_width and top < top + height <= canvas_height
            if not (fits and chunk.is_intact):
                raise ValueError("a frame fails its checksum, or lies outside the picture")
            area, delay = Rectangle(left, top, width, height), 1000 * count / (rate or 100)
            frame = StoredFrame(area, delay, _DISPOSALS[disposal], bool(blend), [])
        elif frame and chunk.kind in (b"IDAT", b"fdAT"):
            frame.pieces.append(chunk)
    yield from [frame] if frame else []
