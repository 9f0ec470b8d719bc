"""Writes JPEG through libjpeg-turbo."""

import struct
import threading

import numpy as np
import simplejpeg
from PIL import ImageFile

from app.imaging.options import Options
from app.imaging.output import Output
from app.imaging.writers.declaration import OutputFormat
from app.imaging.writers.pillow import exif_of, saved
from kernels.jpeg import markers
from kernels.samples import Pixels

_JFIF_END = 20
_PROFILE_PART_BYTES = 65519

_pillow_buffer_lock = threading.Lock()


def write_jpeg(output: Output[Pixels], options: Options, quality: int) -> bytes:
    (pixels,), subsampling = output.frames, options.subsampling_at(quality)
    if options.progressive:
        file = _progressive(pixels, quality, subsampling)
    else:
        layout = ("GRAY", "Gray") if pixels.shape[2] == 1 else ("RGB", subsampling)
        file = simplejpeg.encode_jpeg(np.ascontiguousarray(pixels), quality, *layout)
    profile, exif = output.profile or b"", exif_of(output.credits)
    starts = range(0, len(profile), _PROFILE_PART_BYTES)
    segments = [_segment(markers.APP1, b"Exif\0\0" + exif)] if exif else []
    for number, start in enumerate(starts, 1):
        part = profile[start : start + _PROFILE_PART_BYTES]
        segments.append(_segment(markers.APP2, b"ICC_PROFILE\0%c%c" % (number, len(starts)) + part))
    return b"".join((file[:_JFIF_END], *segments, memoryview(file)[_JFIF_END:]))


def _progressive(pixels: Pixels, quality: int, subsampling: str) -> bytes:
    settings = {"quality": quality, "progressive": True}
    settings |= {"subsampling": 0 if subsampling == "444" or pixels.shape[2] == 1 else 2}
    try:
        return saved(pixels, "JPEG", **settings)
    except OSError:  # The file must fit a buffer whose size Pillow guesses, or takes from a global.
        with _pillow_buffer_lock:
            usual, ImageFile.MAXBLOCK = ImageFile.MAXBLOCK, 3 * pixels.nbytes + (1 << 20)
            try:
                return saved(pixels, "JPEG", **settings)
            finally:
                ImageFile.MAXBLOCK = usual


def _segment(marker: int, body: bytes) -> bytes:
    return struct.pack(">BBH", 0xFF, marker, 2 + len(body)) + body


FORMAT = OutputFormat(
    name="jpeg",
    media_type="image/jpeg",
    suffixes=(".jpg", ".jpeg"),
    write=write_jpeg,
    bytes_per_pixel=lambda options: 20 if options.progressive else 8,
    nanoseconds_per_pixel=30,
    default_quality=85,
    max_side=65500,
    has_alpha=False,
    animates=False,
    is_shown_everywhere=True,
    is_safe_in_process=lambda _options: True,
)
