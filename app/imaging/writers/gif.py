"""Writes GIF. Pillow only compresses each frame, as its own writer would merge equal ones."""

import struct
from collections.abc import Iterator

from PIL import Image

from app.imaging.options import Options
from app.imaging.output import Output
from app.imaging.writers.declaration import OutputFormat
from app.imaging.writers.gif_frames import patches, timed
from kernels.samples import Pixels

_KEEP, _CLEAR = 1, 2
_HAS_PALETTE = 0x80


def write_gif(output: Output[Pixels], options: Options, _quality: int) -> bytes:
    return b"".join(_parts(output, options))


def _parts(output: Output[Pixels], options: Options) -> Iterator[bytes]:
    delays, shared = timed(output.delays) if output.delays else {0: 0}, b""
    frames = [output.frames[number] for number in delays]
    drawn = patches(frames, options.palette or 256, options.dither)
    for patch, delay in zip(drawn, delays.values(), strict=True):
        colours = len(patch.palette)
        has_spare = patch.has_transparency or len(frames) > 1
        size_field = max(1, (colours + has_spare - 1).bit_length()) - 1
        table = patch.palette.tobytes().ljust(6 << size_field, b"\0")
        if not shared:
            shared, flags = table, 0xF0 | size_field
            background = colours * patch.has_transparency
            yield struct.pack("<6sHHBBx", b"GIF89a", *patch.area[2:], flags, background) + table
            yield from _extensions(output)
        if patch.has_transparency or output.delays:
            flags = (_CLEAR if patch.is_cleared else _KEEP) << 2 | patch.has_transparency
            yield struct.pack("<3sBHBx", b"!\xf9\4", flags, delay, colours * patch.has_transparency)
        flags = 0 if table == shared else _HAS_PALETTE | size_field
        yield struct.pack("<c4HB", b",", *patch.area, flags) + (table if flags else b"")
        bits = max(size_field + 1, 2)
        yield b"%c%s\0" % (bits, Image.fromarray(patch.indexes).tobytes("gif", "L", bits))
    yield b";"


def _extensions(output: Output[Pixels]) -> Iterator[bytes]:
    if output.delays and output.plays != 1:  # GIF stores the repeats, which omit the first play.
        yield b"!\xff\x0bNETSCAPE2.0\3\1" + struct.pack(
            "<Hx", min(max(output.plays - 1, 0), 0xFFFF)
        )
    if comment := "\n".join(filter(None, output.credits)).encode():
        blocks = (comment[start : start + 255] for start in range(0, len(comment), 255))
        yield b"!\xfe" + b"".join(b"%c%s" % (len(block), block) for block in blocks) + b"\0"


FORMAT = OutputFormat(
    name="gif",
    media_type="image/gif",
    suffixes=(".gif",),
    write=write_gif,
    bytes_per_pixel=lambda _options: 48,
    nanoseconds_per_pixel=200,
    has_profile=False,
    is_shown_everywhere=True,
)
