"""Predicts the CPU time of work in a helper, for ordinary files on a recent server core.

A prediction only sets an allowance, of several times as much. The scheduler acts on real use.
"""

from app.imaging.formats import DRAWINGS
from app.imaging.readers.source import Header

# All of these are in nanoseconds.
_DECODING_PER_PIXEL = {"jpeg": 10, "png": 15, "webp": 25, "gif": 10, "avif": 40, "heic": 60}
_DECODING_PER_PIXEL |= {"tiff": 20, "bmp": 10, "ico": 10, "jxl": 200, "pdf": 100, "svg": 150}
_ENCODING_PER_PIXEL = {"png": 200, "jpeg": 30, "webp": 300, "avif": 800, "gif": 200}
_HEADER_PER_BYTE, _DECODING_PER_BYTE, _PROFILE_PER_PIXEL = 50, 100, 50
_PER_FRAME = 500_000

# Bytes beyond these cannot be pixel data, so padding a file earns it no time.
_MAX_BYTES_PER_PIXEL = 16


def header_seconds(file_bytes: int) -> float:
    return _HEADER_PER_BYTE * file_bytes / 1e9


def decoding_seconds(header: Header, file_bytes: int, frames: int = 1) -> float:
    pixels = header.pixels * frames
    if header.format not in DRAWINGS:
        file_bytes = min(file_bytes, _MAX_BYTES_PER_PIXEL * pixels)
    nanoseconds = _DECODING_PER_PIXEL[header.format] * pixels + _DECODING_PER_BYTE * file_bytes
    return (nanoseconds + _PER_FRAME * frames) / 1e9


def encoding_seconds(format: str, pixels: int, frames: int) -> float:
    return (_ENCODING_PER_PIXEL[format] * pixels + _PER_FRAME) * frames / 1e9


def profile_seconds(pixels: int) -> float:
    return _PROFILE_PER_PIXEL * pixels / 1e9
