"""AVIF through Pillow, and HEIC through libheif: the primary image of a HEIF container."""

import re
import struct

import numpy as np
import pi_heif

from app.imaging.bands import bands
from app.imaging.readers import cicp
from app.imaging.readers.pillow import PillowSource, to_array
from app.imaging.readers.source import Decoded, Source
from kernels.samples import Pixels

_METADATA_BYTES = 1 << 16
_EXIF_ITEM = re.compile(rb"infe(?:\x02.{5}|\x03.{7})\0\0(Exif)", re.DOTALL)

pi_heif.options.DECODE_THREADS = 1  # the service runs a request on each core
pi_heif.options.THUMBNAILS = pi_heif.options.DEPTH_IMAGES = pi_heif.options.AUX_IMAGES = False


class Avif(PillowSource):
    """Pillow reports the container's rotation as an EXIF orientation, and leaves it to us."""

    format = "avif"
    bytes_per_pixel = 24

    def __init__(self, data: bytes) -> None:
        super().__init__(_without_exif(data))

    def decode(self, shrink: int) -> Decoded:
        image = self.open()
        return to_array(image, image.info.get("icc_profile") or self._named_profile())

    def _named_profile(self) -> bytes | None:
        box = self._data.find(b"colrnclx", 0, _METADATA_BYTES)
        return (
            cicp.profile_for(*struct.unpack_from(">HH", self._data, box + 8)) if box > 0 else None
        )


class Heic(Source):
    """libheif applies the container's rotation, which EXIF only repeats."""

    format = "heic"
    bytes_per_pixel = 16

    def __init__(self, data: bytes) -> None:
        self._data = data
        file = self._open()
        self.stored_width, self.stored_height = file.size
        self.has_alpha = file.has_alpha

    def count_frames(self) -> int:
        return len(self._open())

    def decode(self, shrink: int) -> Decoded:
        file = self._open()
        image = file[file.primary_index]
        pixels = _samples(image)
        if image.premultiplied_alpha:
            _unpremultiply(pixels)
        profile = image.info.get("icc_profile")
        if not profile and (named := image.info.get("nclx_profile")):
            profile = cicp.profile_for(named["color_primaries"], named["transfer_characteristics"])
        return Decoded(pixels, profile)

    def _open(self) -> pi_heif.HeifFile:
        return pi_heif.open_heif(self._data, convert_hdr_to_8bit=True, remove_stride=False)


def _samples(image: pi_heif.HeifImage) -> Pixels:
    """pi-heif's own array view takes a padded row for a whole number of pixels."""
    data, (width, height) = image.data, image.size
    name, _, deep = image.mode.partition(";")
    kind, channels = np.dtype("<u2" if deep else "u1"), len(name)
    strides = image.stride, channels * kind.itemsize, kind.itemsize
    samples = np.ndarray((height, width, channels), kind, data, strides=strides)
    return (samples >> 8 if deep else samples).astype(np.uint8)


def _without_exif(data: bytes) -> bytes:
    """Renames the EXIF item: the container's own rotation rules, and bad EXIF fails the open."""
    if item := _EXIF_ITEM.search(data, 0, _METADATA_BYTES):
        return b"".join((data[: item.start(1)], b"skip", memoryview(data)[item.end(1) :]))
    return data


def _unpremultiply(pixels: Pixels) -> None:
    for rows in bands(pixels.shape[1], pixels.shape[0]):
        colour, alpha = pixels[rows, :, :-1], pixels[rows, :, -1:]
        straight = (colour.astype(np.uint16) * 255 + alpha // 2) // np.maximum(alpha, 1)
        colour[...] = np.minimum(straight, 255)
