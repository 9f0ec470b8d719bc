"""Uses Pillow as the general decoder, and converts its many modes to 8-bit arrays."""

import io
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from PIL import Image, ImageFile

from app.helpers.shared import empty
from app.imaging.colour import icc
from app.imaging.output import Credits
from app.imaging.readers.base import Decoded, Frame, Reader
from app.imaging.readers.metadata import credits, exif
from app.imaging.readers.metadata.directory import Directory
from kernels.bands import bands
from kernels.samples import Pixels


class PillowReader(Reader):
    """Reads a format whose Pillow plugin parses the header without allocating pixels."""

    is_animation = True
    plugin: type[ImageFile.ImageFile]

    def __init__(self, data: bytes) -> None:
        super().__init__(data)
        image = self.open()
        self.stored_width, self.stored_height = image.size
        self.has_alpha = image.has_transparency_data
        self.orientation = exif.orientation(Directory.of_exif(image.info.get("exif", b"")))
        self._frames: int = getattr(image, "n_frames", 1)
        self._plays: int = image.info.get("loop", 0)

    def open(self) -> Image.Image:
        # The image is opened anew for each use, so that no decoder's buffers outlive the use.
        return self.plugin(io.BytesIO(self.data))

    def count_frames(self) -> int:
        return self._frames

    def count_plays(self) -> int:
        return self._plays

    def animation(self) -> Iterator[Frame]:
        """Yield the frames, which the library composites itself."""
        image = self.open()
        for number in range(self._frames):
            image.seek(number)
            yield Frame(*self.to_decoded(image), image.info["duration"])

    def read_credits(self) -> Credits:
        info = self.plugin(io.BytesIO(self.data)).info
        return credits.from_exif_and_xmp(info.get("exif"), info.get("xmp"))

    def decode(self) -> Decoded:
        return self.to_decoded(self.open())

    def to_decoded(self, image: Image.Image) -> Decoded:
        return to_array(image, image.info.get("icc_profile"))


def to_array(image: Image.Image, profile: bytes | None = None) -> Decoded:
    """Expand palettes and transparency. CMYK and Lab become sRGB here, as they cannot blend."""
    image.load()
    if image.mode in ("CMYK", "LAB"):
        transform = icc.lab_transform() if image.mode == "LAB" else icc.cmyk_transform(profile)
        if transform:
            return Decoded(copy_bands(image, 3, partial(icc.transformed_image, transform)))
        profile = None
    mode = "L" if image.mode in ("1", "L", "LA", "La") else "RGB"
    mode += "A" if image.has_transparency_data else ""
    converted = copy_bands(image, len(mode), lambda band: band.convert(mode))
    return Decoded(converted, profile)


def from_inks(inks: Pixels, profile: bytes | None) -> Decoded:
    size, packed = (inks.shape[1], inks.shape[0]), np.ascontiguousarray(inks)
    return to_array(Image.frombuffer("CMYK", size, packed, "raw", "CMYK", 0, 1), profile)


def copy_bands(
    image: Image.Image, channels: int, convert: Callable[[Image.Image], Image.Image | ArrayLike]
) -> Pixels:
    """Convert an image to an array a band at a time, which saves two full-size copies."""
    width, height = image.size
    pixels = empty((height, width, channels))
    for rows in bands(width, height):
        band = convert(image.crop((0, rows.start, width, rows.stop)))
        pixels[rows] = np.asarray(band).reshape(-1, width, channels)
    return pixels
