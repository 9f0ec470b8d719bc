"""Reads the largest and deepest icon of an ICO file. The icon is a bitmap or a PNG."""

import io
from functools import partial

from PIL import IcoImagePlugin

from app.imaging.readers.base import Reader
from app.imaging.readers.bmp.bitmap import IconBitmapReader, is_uncompressed_without_profile
from app.imaging.readers.declaration import Decoding, InputFormat, Opener, starts_with
from app.imaging.readers.png import reader as png
from kernels.png.chunks import SIGNATURE

_MAX_IN_PROCESS_BYTES = 1 << 20


def _best_icon(data: bytes) -> tuple[int, int]:
    """Return the offsets at which the largest and deepest icon starts and ends."""
    icons = IcoImagePlugin.IcoFile(io.BytesIO(data))
    best = max(icons.entry, key=lambda entry: (entry.square, entry.color_depth))
    return best.offset, best.offset + best.size


def _open(data: bytes) -> Reader:
    start, end = _best_icon(data)
    if data.startswith(SIGNATURE, start):
        return _as_icon(partial(png.PngReader, data[start:]))
    return IconBitmapReader(data, start, end)


def _check_in_process(data: bytes) -> Opener | None:
    if len(data) > _MAX_IN_PROCESS_BYTES:
        return None
    start, end = _best_icon(data)
    if data.startswith(SIGNATURE, start):
        open_png = png.FORMAT.check_in_process(data[start:])
        return partial(_as_icon, open_png) if open_png else None
    is_safe = is_uncompressed_without_profile(data, start)
    return partial(IconBitmapReader, data, start, end) if is_safe else None


def _as_icon(open_png: Opener) -> Reader:
    reader = open_png()
    reader.format, reader.is_animation = "ico", False
    return reader


FORMAT = InputFormat(
    name="ico",
    other_media_type="image/x-icon",
    label="ICO",
    suffixes=(".ico",),
    matches=starts_with(rb"\0\0\x01\0[^\0]\0"),
    reader=_open,
    decodings={"ico": Decoding(16), **png.FORMAT.decodings},
    nanoseconds_per_pixel=10,
    check_in_process=_check_in_process,
)
