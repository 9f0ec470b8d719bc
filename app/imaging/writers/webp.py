"""WebP, through Pillow's libwebp.

An animation is put together here from stills, as libwebp's own encoder merges equal frames.
"""

import struct
from collections.abc import Iterator
from functools import partial

from app.imaging.options import Options
from app.imaging.output import Output
from app.imaging.writers.frames import changed_areas, ticks, without_unused_alpha
from app.imaging.writers.pillow import exif_of, saved
from kernels.samples import Pixels

_ANIMATED, _HAS_EXIF, _HAS_ALPHA, _HAS_PROFILE = 2, 8, 16, 32
_REPLACES = b"\2"  # a frame is not blended, and stays for the next
_LOSSLESS_EFFORT = 50
_FRAME_METHOD = 2  # two thirds of the default's time, for a few per cent more bytes


def write_webp(output: Output[Pixels], options: Options, quality: int) -> bytes:
    lossless, exif = options.lossless, exif_of(output.credits)
    quality = _LOSSLESS_EFFORT if lossless else quality
    still = partial(saved, name="WEBP", quality=quality, lossless=lossless, exact=lossless)
    if not output.delays:
        return still(output.frames[0], icc_profile=output.profile, exif=exif)
    frames = without_unused_alpha(output.frames)
    height, width, channels = frames[0].shape
    flags = _ANIMATED | _HAS_ALPHA * (channels % 2 == 0)
    flags |= _HAS_EXIF * bool(exif) | _HAS_PROFILE * bool(output.profile)
    parts = [b"WEBP", _chunk(b"VP8X", bytes([flags, 0, 0, 0]) + _numbers(width - 1, height - 1))]
    parts += [_chunk(b"ICCP", output.profile)] if output.profile else []
    parts.append(_chunk(b"ANIM", struct.pack("<IH", 0, min(output.plays, 0xFFFF))))
    delays = ticks(output.delays, 1, 0xFFFFFF)
    for frame, area, delay in zip(frames, changed_areas(frames, step=2), delays, strict=True):
        place = _numbers(area.left // 2, area.top // 2, area.width - 1, area.height - 1, delay)
        picture = _picture(still(area.of(frame), method=_FRAME_METHOD))
        parts.append(_chunk(b"ANMF", b"".join((place, _REPLACES, *picture))))
    parts += [_chunk(b"EXIF", exif)] if exif else []
    return _chunk(b"RIFF", b"".join(parts))


def _picture(file: bytes) -> Iterator[bytes]:
    """A still's chunks of alpha and colour."""
    start = 12
    while start < len(file):
        kind, length = struct.unpack_from("<4sI", file, start)
        end = start + 8 + length + length % 2
        if kind != b"VP8X":
            yield file[start:end]
        start = end


def _chunk(kind: bytes, body: bytes) -> bytes:
    return b"".join((struct.pack("<4sI", kind, len(body)), body, bytes(len(body) % 2)))


def _numbers(*values: int) -> bytes:
    return b"".join(value.to_bytes(3, "little") for value in values)
