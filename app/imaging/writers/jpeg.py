"""Writes JPEG through libjpeg-turbo."""

import struct
import threading
from contextlib import suppress
from typing import Any

import numpy as np
import simplejpeg
from PIL import ImageFile

from app.helpers import shared
from app.imaging.images import as_image
from app.imaging.options import Options
from app.imaging.output import Output
from app.imaging.writers.declaration import OutputFormat
from app.imaging.writers.jpeg_tables import tables_at
from app.imaging.writers.pillow import exif_of, saved
from kernels.jpeg import markers
from kernels.samples import Pixels

_JFIF_END = 20
_PROFILE_PART_BYTES = 65519

_pillow_buffer_lock = threading.Lock()


def write_jpeg(output: Output[Pixels], options: Options, quality: int) -> bytes:
    (pixels,), subsampling = output.frames, options.subsampling_at(quality)
    if options.compression == "small":
        tables = tables_at(quality, subsampling)[: pixels.shape[2]]
        file = _in_two_passes(pixels, subsampling, qtables=tables, progressive=options.progressive)
    elif options.progressive:
        file = _in_two_passes(pixels, subsampling, quality=quality, progressive=True)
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


def _in_two_passes(pixels: Pixels, subsampling: str, **settings: Any) -> bytes:
    """Write through Pillow, since simplejpeg has no options for tables or scans."""
    is_full = subsampling == "444" or pixels.shape[2] == 1
    settings |= {"optimize": True, "subsampling": "4:4:4" if is_full else "4:2:0"}
    # Pillow lets go of the GIL only while it writes to a real descriptor.
    with suppress(OSError), open(shared.new_memory(), "w+b", buffering=0) as file:
        as_image(pixels).save(file, "JPEG", **settings)
        file.seek(0)
        return file.read()
    # The file must fit a buffer whose size Pillow guesses, or takes from a global.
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
    bytes_per_pixel=lambda options: (
        20 if options.progressive or options.compression == "small" else 8
    ),
    nanoseconds_per_pixel=30,
    default_quality=85,
    has_subsampling=True,
    max_side=65500,
    has_alpha=False,
    animates=False,
    is_shown_everywhere=True,
    is_safe_in_process=lambda _options: True,
)
