"""Animations with any disposal, blending and partial frames, and what a viewer shows of them."""

import io
import struct
import zlib
from random import Random
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageFilter, ImageSequence

from harness.synthetic import saved
from tests.support.cases import noise
from tests.support.pictures import png_chunk

KEEP, CLEAR, RESTORE = range(3)


class Layer(NamedTuple):
    pixels: np.ndarray
    left: int
    top: int
    disposal: int
    blends: bool
    delay: int


def random_layers(seed, kind):
    """The canvas's size, and RGBA layers that the kind of file can hold."""
    random, layers = Random(seed), []
    size = random.randint(4, 50), random.randint(4, 30)
    for number in range(random.randint(2, 6)):
        is_whole = number == 0 and (kind == "png" or seed % 2)
        left, top = (0 if is_whole else random.randrange(side) for side in size)
        width, height = (
            size
            if is_whole
            else (random.randint(1, size[0] - left), random.randint(1, size[1] - top))
        )
        pixels = noise(width, height, 4, seed + number) // 64 * 85
        if kind == "gif":
            pixels[:, :, 3] = 255 if seed % 3 == 0 and number == 0 else (pixels[:, :, 3] > 0) * 255
        disposal = random.choice([KEEP] if seed % 3 == 0 else [KEEP, CLEAR, RESTORE])
        blends = kind == "gif" or random.random() < 0.6
        layers.append(Layer(pixels, left, top, disposal, blends, 10 * random.randint(2, 30)))
    return size, layers


def as_gif(size, layers, repeats=None):
    parts = [struct.pack("<6sHH3x", b"GIF89a", *size)]
    if repeats is not None:
        parts.append(b"!\xff\x0bNETSCAPE2.0\3\1" + struct.pack("<Hx", repeats))
    for pixels, left, top, disposal, _, delay in layers:
        indexes = np.where(pixels[:, :, 3], pixels[:, :, :3] // 85 @ [16, 4, 1], 64)
        image = Image.fromarray(indexes.astype(np.uint8), "P")
        image.putpalette([85 * (index >> shift & 3) for index in range(256) for shift in (4, 2, 0)])
        alone = saved(image, "GIF", optimize=False, interlace=False)
        flags = (disposal + 1) << 2 | (not pixels[:, :, 3].all())
        parts.append(struct.pack("<3sBHBx", b"!\xf9\4", flags, delay // 10, 64))
        parts += [
            struct.pack("<c4HB", b",", left, top, *image.size, 0x87),
            alone[13:781],
            alone[791:-1],
        ]
    return b"".join(parts) + b";"


def as_png(size, layers, plays=0):
    parts = [b"\x89PNG\r\n\x1a\n", png_chunk(b"IHDR", struct.pack(">IIBB3x", *size, 8, 6))]
    parts.append(png_chunk(b"acTL", struct.pack(">II", len(layers), plays)))
    for number, (pixels, left, top, disposal, blends, delay) in enumerate(layers):
        fields = (
            max(0, 2 * number - 1),
            *pixels.shape[1::-1],
            left,
            top,
            delay,
            1000,
            disposal,
            blends,
        )
        data = zlib.compress(np.pad(pixels.reshape(len(pixels), -1), ((0, 0), (1, 0))).tobytes())
        parts.append(png_chunk(b"fcTL", struct.pack(">5I2H2B", *fields)))
        parts.append(
            png_chunk(b"fdAT", (2 * number).to_bytes(4) + data)
            if number
            else png_chunk(b"IDAT", data)
        )
    return b"".join(parts) + png_chunk(b"IEND", b"")


def shown(size, layers):
    """By the specifications, with Pillow's arithmetic."""
    canvas = Image.new("RGBA", size)
    for pixels, left, top, disposal, blends, _ in layers:
        before, layer = canvas.copy(), Image.fromarray(pixels)
        (canvas.alpha_composite if blends else canvas.paste)(layer, (left, top))
        yield np.asarray(canvas)
        if disposal == CLEAR:
            canvas.paste(Image.new("RGBA", layer.size), (left, top))
        canvas = before if disposal == RESTORE else canvas


def frames_of(file):
    """As Pillow reads them: RGBA, and the delay."""
    frames = ImageSequence.Iterator(Image.open(io.BytesIO(file)))
    return [(np.asarray(frame.convert("RGBA")), frame.info.get("duration")) for frame in frames]


def timeline(frames):
    """What shows in each 10 ms."""
    return [pixels for pixels, delay in frames for _ in range(round(delay / 10))]


def worst_trail(file, truth):
    """The largest error, at the end, on ground that something has left and that is now clear."""
    shown, true = (np.array(timeline(frames_of(each)), np.int16) for each in (file, truth))
    is_ground = (true == true[0, 0, 0]).all(axis=3)
    near = Image.fromarray(~is_ground[-1] * np.uint8(255)).filter(ImageFilter.MaxFilter(17))
    return np.abs(shown[-1] - true[-1])[~is_ground.all(axis=0) & (np.asarray(near) == 0)].max()


def visible(pixels):
    """Colour times alpha, as hidden colour is of no account."""
    return np.dstack([pixels[:, :, :3] * (pixels[:, :, 3:] / 255), pixels[:, :, 3:]])


def moving_square(format, count=4, **options):
    frames = np.full((count, 32, 96, 3), (30, 60, 90), np.uint8)
    for number, frame in enumerate(frames):
        frame[8:24, number * 16 % 80 :][:, :16] = 220, 40, 40
    first, *rest = map(Image.fromarray, frames)
    return frames, saved(first, format, save_all=True, append_images=rest, **options)
