"""Reads the primary image of a HEIC file, through libheif or FFmpeg."""

from contextlib import suppress
from functools import cache, partial
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np

from app.helpers.shared import copied
from app.imaging.colour import signals
from app.imaging.output import Credits
from app.imaging.readers.base import Decoded, DecodedRegion, DecodeHints, Reader
from app.imaging.readers.declaration import Decoding, InputFormat
from app.imaging.readers.heif.boxes import has_brand, lacks_a_tile
from app.imaging.readers.heif.tiles import ffmpeg, grid_in
from app.imaging.readers.metadata import credits
from app.imaging.readers.support import shrinking
from app.imaging.readers.support.samples import Samples, to_bytes, unpremultiply

_BRANDS = {b"heic", b"heix", b"heim", b"heis", b"hevc", b"hevx", b"mif1", b"msf1"}


@cache
def _pillow_heif() -> ModuleType:
    module = import_module("pillow_heif")
    options = module.options
    options.DECODE_THREADS = 1  # The service runs a request on each core.
    options.THUMBNAILS = options.DEPTH_IMAGES = options.AUX_IMAGES = False
    return module


class HeicReader(Reader):
    """libheif applies the container's rotation, which EXIF only repeats."""

    format = "heic"

    def __init__(self, data: bytes) -> None:
        super().__init__(data)
        file = self._open()
        self.stored_width, self.stored_height = file.size
        self.has_alpha = file.has_alpha
        self.pixel_bytes = 2 if ";" in file.mode else 1
        self._images = len(file)
        self._profile, self._signal = file.info.get("icc_profile"), signals.SRGB
        if named := file.info.get("nclx_profile"):
            codes = named["color_primaries"], named["transfer_characteristics"]
            self._signal = signals.from_code_points(*codes)
        self._grid = grid = (
            grid_in(data) if file.mode == "RGB" and not self._signal.is_hdr else None
        )
        if (
            grid
            and grid.orientation.turned_size(grid.width, grid.height) == file.size
            and shrinking.may_blend_in(self._stated_profile())
        ):
            self.coding = "heic tiles"
            self.held_bytes = (2 * grid.columns + 8) * grid.tile_width * grid.tile_height

    def _stated_profile(self) -> bytes | None:
        return self._profile or signals.profile_for(self._signal, channels=3)

    def read(self, hints: DecodeHints) -> DecodedRegion:
        if lacks_a_tile(self.data):
            raise ValueError("its pixel data ends early")
        if self._grid and self.coding and hints.method:
            with suppress(ValueError):  # If FFmpeg refuses the data, libheif tries it.
                factor = FORMAT.guaranteed_factor(self.header(), hints)
                return self._grid.read(hints.region, factor, self._stated_profile())
        return super().read(hints)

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
        return to_bytes(samples, top, self._profile, self._signal)

    def _open(self) -> Any:
        return _pillow_heif().open_heif(
            self.data, convert_hdr_to_8bit=False, hdr_to_16bit=False, remove_stride=False
        )


def _samples(image: Any) -> tuple[Samples, int]:
    """Return the samples and their maximum. pillow-heif's own view mishandles padded rows."""
    data, (width, height) = image.data, image.size
    name, _, bits = image.mode.partition(";")
    kind, channels = np.dtype("<u2" if bits else "u1"), len(name)
    strides = image.stride, channels * kind.itemsize, kind.itemsize
    top = (1 << int(bits or 8)) - 1
    return np.ndarray((height, width, channels), kind, data, strides=strides), top


FORMAT = InputFormat(
    name="heic",
    label="HEIC",
    suffixes=(".heic", ".heif", ".hif"),
    matches=partial(has_brand, _BRANDS),
    reader=HeicReader,
    decodings={
        "heic": Decoding(sample_copies=19),
        # The shrunk result exists three times, as it is turned and then handed over.
        "heic tiles": Decoding(
            sample_copies=19,
            guaranteed_factor=shrinking.box_factor,
            when_shrinking=(0, 9),
            max_threads=8,
        ),
    },
    nanoseconds_per_pixel=60,
    load_codec=lambda: (_pillow_heif(), ffmpeg()),
)
