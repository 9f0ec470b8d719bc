"""TIFF: the first page, through Pillow, which also applies the orientation."""

from functools import partial
from typing import cast

from PIL import Image, TiffImagePlugin, UnidentifiedImageError
from PIL.TiffImagePlugin import BITSPERSAMPLE, PHOTOMETRIC_INTERPRETATION, SAMPLEFORMAT

from app.errors import DamagedImageError
from app.imaging.readers.pillow import PillowSource, copy_bands, scale_levels, to_array
from app.imaging.readers.source import Decoded

_WHITE_IS_ZERO = 0
_SIGNED = 2


class Tiff(PillowSource):
    format = "tiff"
    bytes_per_pixel = 20

    def open(self) -> Image.Image:
        try:
            return super().open()
        except UnidentifiedImageError:
            raise DamagedImageError(
                self.format,
                "its directory is unreadable, or its samples are of an unsupported kind, "
                "such as floating-point colour",
            ) from None

    def inspect(self, image: Image.Image) -> None:
        assert isinstance(image, TiffImagePlugin.TiffImageFile)
        # A tile may be larger than the image, and libtiff holds a whole one.
        width = image.tag_v2.get(TiffImagePlugin.TILEWIDTH, 0)
        self._tile_bytes = 8 * int(width) * int(image.tag_v2.get(TiffImagePlugin.TILELENGTH, 0))

    def decoding_bytes(self, shrink: int) -> int:
        return super().decoding_bytes(shrink) + max(self._tile_bytes, 0)

    def decode(self, shrink: int) -> Decoded:
        image = self.open()
        assert isinstance(image, TiffImagePlugin.TiffImageFile)
        profile = image.info.get("icc_profile")
        if not image.mode.startswith(("I", "F")):
            return to_array(image, profile)
        black, white = _grey_range(image)
        pixels = copy_bands(image, 1, partial(scale_levels, black=black, white=white))
        return Decoded(pixels, profile if isinstance(profile, bytes) else None)


def _grey_range(image: TiffImagePlugin.TiffImageFile) -> tuple[float, float]:
    bits = image.tag_v2[BITSPERSAMPLE][0]
    if bits <= 16 and _SIGNED not in image.tag_v2.get(SAMPLEFORMAT, ()):
        black, white = 0.0, 2.0**bits - 1
    else:
        # Measurements have no fixed white. 0 to 1 is the convention; wider data shows its range.
        low, high = cast(tuple[float, float], image.getextrema())
        black, white = max(min(0.0, low), -1e38), min(max(1.0, high), 1e38)
    inverted = image.tag_v2.get(PHOTOMETRIC_INTERPRETATION) == _WHITE_IS_ZERO
    return (white, black) if inverted else (black, white)
