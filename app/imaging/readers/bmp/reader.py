"""BMP, which is a bitmap behind a short file header."""

from functools import partial

from app.imaging.readers.base import Reader
from app.imaging.readers.bmp.bitmap import BitmapReader, is_uncompressed_without_profile
from app.imaging.readers.declaration import Decoding, InputFormat, Opener, starts_with

_FILE_HEADER_BYTES = 14


def _open(data: bytes) -> Reader:
    return BitmapReader(data, _FILE_HEADER_BYTES, pixels_at=int.from_bytes(data[10:14], "little"))


def _check_in_process(data: bytes) -> Opener | None:
    is_safe = is_uncompressed_without_profile(data, _FILE_HEADER_BYTES)
    return partial(_open, data) if is_safe else None


FORMAT = InputFormat(
    name="bmp",
    label="BMP",
    suffixes=(".bmp",),
    matches=starts_with(rb"BM.{12}[\x0c\x10\x28\x34\x38\x40\x6c\x7c]\0\0\0"),
    reader=_open,
    decodings={"bmp": Decoding(8)},
    nanoseconds_per_pixel=10,
    check_in_process=_check_in_process,
)
