"""A tiny file of each kind that we read. Each shows `quadrants()`, 48x32, when upright."""

import io
import struct
from functools import cache

import numpy as np
import pillow_heif
import simplejpeg
from PIL import Image

from harness.synthetic import saved
from harness.tools import need_module
from tests.support.pictures import exif, png_of, quadrants


def heic(picture, **options):
    file = io.BytesIO()
    image = picture if isinstance(picture, Image.Image) else Image.fromarray(picture)
    pillow_heif.from_pillow(image).save(file, quality=90, **options)
    return file.getvalue()


def jxl(pixels, **options):
    need_module("imagecodecs")
    import imagecodecs

    return bytes(imagecodecs.jpegxl_encode(pixels, **options))


def segment(marker, body):
    return struct.pack(">BBH", 0xFF, marker, len(body) + 2) + body


def mid_grey_jpeg(width, height, sampling):
    """With any sampling factors, which no encoder here offers. Every coefficient is zero."""
    across, down = (max(factors) for factors in zip(*sampling, strict=True))
    units = -(-width // (8 * across)) * -(-height // (8 * down))
    blocks = units * sum(x * y for x, y in sampling)
    frame = struct.pack(">BHHB", 8, height, width, 3)
    frame += b"".join(bytes((n + 1, x << 4 | y, 0)) for n, (x, y) in enumerate(sampling))
    one_code = b"\0\0\0\1" + bytes(13)  # 0000 stands for 0: no difference, or the block's end
    head = segment(0xDB, b"\0" + b"\1" * 64) + segment(0xC0, frame)
    head += segment(0xC4, b"\x00" + one_code + b"\x10" + one_code)
    return (
        b"\xff\xd8" + head + segment(0xDA, b"\3\1\0\2\0\3\0\0\x3f\0") + bytes(blocks) + b"\xff\xd9"
    )


def _makers():
    pixels = quadrants()
    image, second = Image.fromarray(pixels), Image.new("RGB", (48, 32), "white")
    frames = {"save_all": True, "append_images": [second]}
    inverted_inks = np.dstack([pixels, np.full((32, 48), 255, np.uint8)])
    return {
        "jpeg": lambda: saved(image, "JPEG", exif=exif(1)),
        "jpeg progressive": lambda: saved(image, "JPEG", progressive=True),
        "jpeg restarts": lambda: saved(image, "JPEG", restart_marker_blocks=1),
        "jpeg rgb": lambda: saved(image, "JPEG", keep_rgb=True),
        "jpeg 411": lambda: simplejpeg.encode_jpeg(pixels, 95, "RGB", "411"),
        "jpeg 440": lambda: simplejpeg.encode_jpeg(pixels, 95, "RGB", "440"),
        "jpeg cmyk": lambda: saved(image.convert("CMYK"), "JPEG"),
        "jpeg ycck": lambda: simplejpeg.encode_jpeg(inverted_inks, 95, "CMYK"),
        "jpeg mpo frames": lambda: saved(image, "MPO", **frames),
        "jpeg gain map": lambda: saved(image, "JPEG") + saved(second.resize((12, 8)), "JPEG"),
        "jpeg trailing bytes": lambda: saved(image, "JPEG") + b"ftypmp42" * 99,
        "png": lambda: saved(image, "PNG"),
        "png alpha": lambda: saved(image.convert("RGBA"), "PNG"),
        "png palette": lambda: saved(image.quantize(4), "PNG"),
        "png interlaced": lambda: png_of(pixels, interlace=True),
        "png 16 bits": lambda: png_of(pixels.astype(int) * 257, bitdepth=16),
        "png frames": lambda: saved(image, "PNG", **frames),
        "webp": lambda: saved(image, "WEBP", quality=95),
        "webp lossless": lambda: saved(image, "WEBP", lossless=True),
        "webp frames": lambda: saved(image, "WEBP", lossless=True, **frames),
        "gif": lambda: saved(image, "GIF"),
        "gif frames": lambda: saved(image, "GIF", **frames),
        "avif": lambda: saved(image, "AVIF"),
        "avif frames": lambda: saved(image, "AVIF", **frames),
        "heic": lambda: heic(image),
        "tiff": lambda: saved(image, "TIFF"),
        "tiff lzw": lambda: saved(image, "TIFF", compression="tiff_lzw"),
        "tiff jpeg": lambda: saved(image, "TIFF", compression="jpeg"),
        "tiff big": lambda: saved(image, "TIFF", big_tiff=True),
        "tiff cmyk": lambda: saved(image.convert("CMYK"), "TIFF"),
        "tiff frames": lambda: saved(image, "TIFF", **frames),
        "bmp": lambda: saved(image, "BMP"),
        "bmp palette": lambda: saved(image.quantize(4), "BMP"),
        "ico": lambda: saved(image, "ICO", sizes=[(24, 16), (48, 32)]),
        "ico bitmap": lambda: saved(image, "ICO", sizes=[(48, 32)], bitmap_format="bmp"),
        "jxl": lambda: jxl(pixels, lossless=True),
        "jxl lossy": lambda: jxl(pixels, distance=0.5, lossless=False, usecontainer=True),
    }


KINDS = list(_makers())


@cache
def sample(kind):
    return _makers()[kind]()
