"""HEIC: the primary image of a HEIF container, through libheif."""

import numpy as np
import pillow_heif
from pillow_heif import options

from app.helpers.shared import copied
from app.imaging.colour import signals
from app.imaging.output import Credits
from app.imaging.readers.metadata import credits
from app.imaging.readers.samples import Samples, to_bytes, unpremultiply
from app.imaging.readers.source import Decoded, Source

options.DECODE_THREADS = 1  # the service runs a request on each core
options.THUMBNAILS = options.DEPTH_IMAGES = options.AUX_IMAGES = False


class Heic(Source):
    """libheif applies the container's rotation, which EXIF only repeats."""

    format = "heic"

    def __init__(self, data: bytes) -> None:
        super().__init__(data)
        file = self._open()
        self.stored_width, self.stored_height = file.size
        self.has_alpha = file.has_alpha
        self.pixel_bytes = 2 if ";" in file.mode else 1
        self._images = len(file)

    def count_frames(self) -> int:
        return self._images

    def read_credits(self) -> Credits:
        info = self._open().info
        return credits.from_exif_and_xmp(info.get("exif"), info.get("xmp"))

    def decode(self) -> Decoded:
        file = self._open()
        image = file[file.primary_index]
        samples, top = _samples(image)
        if top == 255 or image.premultiplied_alpha:
            samples = copied(samples)
        if image.premultiplied_alpha:
            unpremultiply(samples, top)
        signal = signals.SRGB
        if named := image.info.get("nclx_profile"):
            codes = named["color_primaries"], named["transfer_characteristics"]
            signal = signals.from_code_points(*codes)
        return to_bytes(samples, top, image.info.get("icc_profile"), signal)

    def _open(self) -> pillow_heif.HeifFile:
        return pillow_heif.open_heif(
            self.data, convert_hdr_to_8bit=False, hdr_to_16bit=False, remove_stride=False
        )


def _samples(image: pillow_heif.HeifImage) -> tuple[Samples, int]:
    """pillow-heif's own array view takes a padded row for a whole number of pixels."""
    data, (width, height) = image.data, image.size
    name, _, bits = image.mode.partition(";")
    kind, channels = np.dtype("<u2" if bits else "u1"), len(name)
    strides = image.stride, channels * kind.itemsize, kind.itemsize
    top = (1 << int(bits or 8)) - 1
    return np.ndarray((height, width, channels), kind, data, strides=strides), top
