"""Seeded LZW data, as other encoders write it."""

import io

from PIL import GifImagePlugin, Image

from harness.synthetic import saved
from tests.support.cases import noise


def streaky(seed):
    """From noise, which fills the table, to long runs."""
    pixels = noise(1 + seed * 13 % 150, 1 + seed * 7 % 90, 1 + seed % 4, seed) >> seed % 9
    return pixels.repeat(1 + seed % 3 * 4, axis=1)


def tiff_stream(pixels, has_predictor):
    options = {
        "compression": "tiff_lzw",
        "strip_size": 1 << 30,
        "tiffinfo": {317: 1 + has_predictor},
    }
    file = saved(pixels, "TIFF", **options)
    tags = Image.open(io.BytesIO(file)).tag_v2
    return file[tags[273][0] :][: tags[279][0]]


def gif_stream(pixels):
    return b"".join(GifImagePlugin.getdata(Image.fromarray(pixels[:, :, 0])))[10:]
