"""Makes and reads the small pictures of the tests."""

import io
import struct
import zlib

import numpy as np
import png
from PIL import Image

# How a camera would store an upright picture under each EXIF value.
STORED = {
    1: lambda a: a,
    2: lambda a: a[:, ::-1],
    3: lambda a: a[::-1, ::-1],
    4: lambda a: a[::-1],
    5: lambda a: a.swapaxes(0, 1),
    6: lambda a: np.rot90(a),
    7: lambda a: a[::-1, ::-1].swapaxes(0, 1),
    8: lambda a: np.rot90(a, -1),
}


def quadrants(width=48, height=32):
    """Four flat colours, which any codec keeps and any turn or mirror moves."""
    colours = np.array([[[220, 40, 40], [40, 200, 60]], [[50, 60, 210], [240, 220, 60]]], np.uint8)
    return colours[np.arange(height)[:, None] * 2 // height, np.arange(width) * 2 // width]


def corners(pixels):
    """The colour in the middle of each quadrant."""
    height, width = pixels.shape[:2]
    return pixels[np.ix_([height // 4, 3 * height // 4], [width // 4, 3 * width // 4])].astype(int)


def opened(data):
    """Pillow cannot read JPEG XL."""
    if not data.startswith((b"\xff\x0a", b"\0\0\0\x0cJXL ")):
        return Image.open(io.BytesIO(data))
    from imagecodecs import jpegxl_decode

    image = Image.fromarray(jpegxl_decode(data))
    image.format = "JXL"
    return image


def decoded(data):
    """HxWxC. A PNG is read by pypng, which shares nothing with our writer and checks every sum."""
    if not data.startswith(b"\x89PNG"):
        return np.atleast_3d(np.asarray(opened(data)))
    width, height, rows, info = png.Reader(bytes=data).read()
    assert info["bitdepth"] == 8
    return np.array([np.frombuffer(row, np.uint8) for row in rows]).reshape(height, width, -1)


def png_of(samples, **options):
    """Written by pypng, which offers every colour type and depth."""
    samples, file = np.atleast_3d(samples), io.BytesIO()
    height, width, channels = samples.shape
    layout = {"greyscale": channels < 3 and "palette" not in options, "alpha": channels % 2 == 0}
    png.Writer(width, height, **layout, **options).write(file, samples.reshape(height, -1).tolist())
    return file.getvalue()


def png_chunk(kind, body):
    return struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))


def with_chunk(file, kind, body):
    return file[:33] + png_chunk(kind, body) + file[33:]


def png_claiming(width, height):
    """A header for RGB of that size, with no pixels behind it."""
    header = png_chunk(b"IHDR", struct.pack(">IIBBBBB", width, height, 8, 2, 0, 0, 0))
    return b"\x89PNG\r\n\x1a\n" + header + png_chunk(b"IDAT", b"") + png_chunk(b"IEND", b"")


def exif(orientation):
    tags = Image.Exif()
    tags[0x0112] = orientation
    return tags.tobytes()


def psnr(first, second):
    return 10 * np.log10(255**2 / max(np.mean((first.astype(float) - second) ** 2), 1e-9))
