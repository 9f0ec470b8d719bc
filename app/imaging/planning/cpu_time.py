"""Predicts the CPU time of work in a helper, for ordinary files on a recent server core.

A prediction only sets an allowance, of several times as much. The scheduler acts on real use.
"""

from app.imaging.loading.input_file import InputFile
from app.imaging.readers.base import Header
from app.imaging.writers.declaration import OutputFormat

# These are in nanoseconds.
_HEADER_PER_BYTE, _DECODING_PER_BYTE, _PROFILE_PER_PIXEL, _PER_FRAME = 50, 100, 50, 500_000

_HIGH_EFFORT_FACTOR = 4

# Bytes beyond these cannot be pixel data, so padding a file earns it no time.
_MAX_BYTES_PER_PIXEL = 16


def header_seconds(file: InputFile) -> float:
    return _HEADER_PER_BYTE * len(file.data) / 1e9


def decoding_seconds(file: InputFile, header: Header, frames: int = 1) -> float:
    pixels, file_bytes = header.pixels * frames, len(file.data)
    if not file.format.is_drawing:
        file_bytes = min(file_bytes, _MAX_BYTES_PER_PIXEL * pixels)
    nanoseconds = file.format.nanoseconds_per_pixel * pixels + _DECODING_PER_BYTE * file_bytes
    return (nanoseconds + _PER_FRAME * frames) / 1e9


def encoding_seconds(format: OutputFormat, pixels: int, frames: int, effort: str) -> float:
    per_pixel = format.nanoseconds_per_pixel * (_HIGH_EFFORT_FACTOR if effort == "high" else 1)
    return (per_pixel * pixels + _PER_FRAME) * frames / 1e9


def profile_seconds(pixels: int) -> float:
    return _PROFILE_PER_PIXEL * pixels / 1e9
