"""GIF. Pillow compresses each frame; its own writer would merge equal ones."""

import struct
from collections.abc import Iterator

import numpy as np
from PIL import GifImagePlugin, Image

from app.imaging.options import Options, Rectangle
from app.imaging.output import Output
from app.imaging.writers.frames import changed_areas, ticks
from app.imaging.writers.palette import Quantiser
from kernels.samples import Pixels

_KEEP, _CLEAR = 1, 2
_DESCRIPTOR_BYTES = 10
_HAS_PALETTE = 0x80


def write_gif(output: Output[Pixels], options: Options, _quality: int) -> bytes:
    return b"".join(_parts(output, Quantiser(options.palette or 256)))


def _parts(output: Output[Pixels], quantise: Quantiser) -> Iterator[bytes]:
    frames = output.frames
    height, width, channels = frames[0].shape
    has_holes = channels % 2 == 0 and any(frame[:, :, -1].min() < 128 for frame in frames)
    # A frame cannot make a pixel transparent again, so then each must be whole and be cleared.
    areas = [Rectangle(0, 0, width, height)] * len(frames) if has_holes else changed_areas(frames)
    delays, shared = ticks(output.delays or [0], 10, 0xFFFF), b""
    for frame, area, delay in zip(frames, areas, delays, strict=True):
        indexes, palette = quantise(_all_or_nothing(area.of(frame)))
        size_field = max(1, (len(palette) - 1).bit_length()) - 1
        table = palette[:, :3].tobytes().ljust(6 << size_field, b"\0")
        if not shared:
            shared = table
            yield struct.pack("<6sHHBxx", b"GIF89a", width, height, 0xF0 | size_field) + table
            yield from _extensions(output)
        is_transparent = palette[0, 3] == 0
        if is_transparent or output.delays:
            disposal = _CLEAR if has_holes and output.delays else _KEEP
            yield struct.pack("<3sBHxx", b"!\xf9\4", disposal << 2 | is_transparent, delay)
        yield struct.pack("<c4HB", b",", *area, 0 if table == shared else _HAS_PALETTE | size_field)
        yield b"" if table == shared else table
        yield b"".join(GifImagePlugin.getdata(Image.fromarray(indexes)))[_DESCRIPTOR_BYTES:]
    yield b";"


def _extensions(output: Output[Pixels]) -> Iterator[bytes]:
    if output.delays and output.plays != 1:  # GIF counts the repeats
        yield b"!\xff\x0bNETSCAPE2.0\3\1" + struct.pack(
            "<Hx", min(max(output.plays - 1, 0), 0xFFFF)
        )
    if comment := "\n".join(filter(None, output.credits)).encode():
        blocks = (comment[start : start + 255] for start in range(0, len(comment), 255))
        yield b"!\xfe" + b"".join(b"%c%s" % (len(block), block) for block in blocks) + b"\0"


def _all_or_nothing(pixels: Pixels) -> Pixels:
    if pixels.shape[2] % 2 == 0:
        pixels = pixels.copy()
        pixels[:, :, -1] = (pixels[:, :, -1] >= 128) * np.uint8(255)
    return pixels
