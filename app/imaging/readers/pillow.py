"""Pillow as the general decoder, and its many modes brought to plain 8-bit arrays."""

import io
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from PIL import Image

from app.imaging import colour
from app.imaging.bands import bands
from app.imaging.orientation import from_exif
from app.imaging.readers.source import Decoded, Source
from kernels.samples import Pixels


class PillowSource(Source):
    """A format whose Pillow plugin reads the header without allocating pixels."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        image = self.open()
        self.stored_width, self.stored_height = image.size
        self.has_alpha = image.has_transparency_data
        self.inspect(image)

    def open(self) -> Image.Image:
        # Opened anew for each use, so that no decoder's buffers outlive it.
        return Image.open(io.BytesIO(self._data), formats=[self.format.upper()])

    def inspect(self, image: Image.Image) -> None:
        self.orientation = from_exif(image.info.get("exif", b""))

    def count_frames(self) -> int:
        return getattr(self.open(), "n_frames", 1)

    def decode(self, shrink: int) -> Decoded:
        image = self.open()
        return to_array(image, image.info.get("icc_profile"))


class Webp(PillowSource):
    format = "webp"
    bytes_per_pixel = 24


def to_array(image: Image.Image, profile: object = None) -> Decoded:
    """Expands palettes and transparency. CMYK and Lab become sRGB here, as they cannot blend."""
    image.load()
    profile = profile if isinstance(profile, bytes) else None
    if image.mode in ("CMYK", "LAB"):
        transform = (
            colour.lab_transform() if image.mode == "LAB" else colour.cmyk_transform(profile)
        )
        if transform:
            return Decoded(copy_bands(image, 3, partial(colour.transformed_image, transform)))
        profile = None
    if image.mode.startswith("I;16"):
        return Decoded(copy_bands(image, 1, partial(scale_levels, black=0, white=65535)), profile)
    mode = "L" if image.mode in ("1", "L", "LA", "La") else "RGB"
    mode += "A" if image.has_transparency_data else ""
    converted = copy_bands(image, len(mode), lambda band: band.convert(mode))
    return Decoded(converted, profile)


def copy_bands(
    image: Image.Image, channels: int, convert: Callable[[Image.Image], Image.Image | ArrayLike]
) -> Pixels:
    """Converting a band at a time saves two full-size copies."""
    width, height = image.size
    pixels = np.empty((height, width, channels), np.uint8)
    for rows in bands(width, height):
        band = convert(image.crop((0, rows.start, width, rows.stop)))
        pixels[rows] = np.asarray(band).reshape(-1, width, channels)
    return pixels


def scale_levels(band: Image.Image, black: float, white: float) -> Pixels:
    """Pillow's own conversion would clip deep samples at 255."""
    levels = (np.nan_to_num(np.asarray(band, np.float64)) - black) / (white - black)
    scaled: Pixels = np.rint(np.clip(levels, 0, 1) * 255).astype(np.uint8)
    return scaled
