"""Estimates the memory and the CPU time of reading a file."""

from app.imaging.loading.input_file import InputFile
from app.imaging.readers.base import DecodeHints, Header

# An animation needs a canvas, a copy of it to restore, and the frame that is being decoded.
_ANIMATING_BYTES_PER_PIXEL = 16
# These are in nanoseconds.
_HEADER_PER_BYTE, _DECODING_PER_BYTE, PER_FRAME = 50, 100, 500_000
# A file's further bytes cannot be pixel data, so padding a file earns it no more time.
_MAX_BYTES_PER_PIXEL = 16


def header_bytes(file: InputFile) -> int:
    """Estimate the memory for reading a header in a helper."""
    return file.format.header_bytes + _transfer_bytes(file)


def reading_bytes(
    file: InputFile, header: Header, hints: DecodeHints | None, in_helper: bool
) -> int:
    decoding = file.format.decodings[header.coding]
    shrink = decoding.guaranteed_factor(header, hints) if hints else 1
    each = (decoding.bytes_per_pixel + decoding.sample_copies * header.pixel_bytes) / shrink**2
    if hints and hints.method and decoding.when_shrinking:
        each = decoding.when_shrinking[0] + decoding.when_shrinking[1] / shrink**2
    copies = decoding.file_copies * len(file.data) + _transfer_bytes(file) * in_helper
    return int(each * header.pixels) + header.held_bytes + copies


def animating_bytes(file: InputFile, header: Header, in_helper: bool) -> int:
    canvases = header.pixels * _ANIMATING_BYTES_PER_PIXEL
    return reading_bytes(file, header, None, in_helper) + canvases


def memory_limit(estimate: int, untouched_bytes: int) -> int:
    """Return a helper's memory limit, which must also cover memory that is never touched."""
    return 2 * estimate + untouched_bytes


def header_seconds(file: InputFile) -> float:
    return _HEADER_PER_BYTE * len(file.data) / 1e9


def decoding_seconds(file: InputFile, header: Header, frames: int = 1) -> float:
    pixels, file_bytes = header.pixels * frames, len(file.data)
    if not file.format.is_drawing:
        file_bytes = min(file_bytes, _MAX_BYTES_PER_PIXEL * pixels)
    nanoseconds = file.format.nanoseconds_per_pixel * pixels + _DECODING_PER_BYTE * file_bytes
    return (nanoseconds + PER_FRAME * frames) / 1e9


def _transfer_bytes(file: InputFile) -> int:
    """Unless it is mapped, an upload is copied to the arena, into the helper and by its codec."""
    return 3 * len(file.data) if isinstance(file.data, bytes) else 0
