"""Reads AVIF through Pillow, which gives only 8 bits. HDR goes through imagecodecs' libavif."""

import io
import re
import struct
from functools import cache, partial
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np
from PIL import Image

from app.errors import UnsupportedFeatureError
from app.imaging.colour import signals
from app.imaging.readers.base import Decoded
from app.imaging.readers.declaration import Decoding, InputFormat
from app.imaging.readers.heif.boxes import (
    early_encoders_flaw,
    has_brand,
    item_properties,
    plays_of_track,
)
from app.imaging.readers.support.pillow import PillowReader
from app.imaging.readers.support.samples import to_bytes
from kernels.extensions import optional_extension

_METADATA_BYTES = 1 << 16
_EXIF_ITEM = re.compile(rb"infe(?:\x02.{5}|\x03.{7})\0\0(Exif)", re.DOTALL)


@cache
def _pillow_plugin() -> Any:
    plugin: Any = import_module("PIL.AvifImagePlugin")
    plugin.DEFAULT_MAX_THREADS = 1  # The service runs a request on each core.
    return plugin


@cache
def deep_decoder() -> ModuleType | None:
    return optional_extension("imagecodecs._avif")


class AvifReader(PillowReader):
    """Pillow reports the container's rotation as an EXIF orientation, and leaves it to us."""

    format = "avif"
    turns_by_exif = False

    def __init__(self, data: bytes) -> None:
        self.plugin, self._signal = _pillow_plugin().AvifImageFile, _named_signal(data)
        try:
            super().__init__(data)
        except SyntaxError:
            if flaw := early_encoders_flaw(data):
                raise UnsupportedFeatureError(self.format, flaw) from None
            raise

    def count_plays(self) -> int:
        return plays_of_track(self.data)

    def open(self) -> Image.Image:
        return self.plugin(io.BytesIO(_without_exif(self.data)))

    def decode(self) -> Decoded:
        """Call Pillow's decoder directly, as going through an image would cost three copies."""
        image = self.open()
        profile, depth = image.info.get("icc_profile"), _depth(self.data)
        signal = signals.from_profile(profile) if profile else self._signal
        if signal.is_hdr and depth > 8 and (decoder := deep_decoder()):
            # An HDR curve is so steep that eight bits would show bands, and tint greys.
            samples = decoder.avif_decode(_without_exif(self.data), index=0, numthreads=1)
            samples = samples.reshape(image.height, image.width, -1)
            return to_bytes(
                samples, 255 if samples.itemsize == 1 else (1 << depth) - 1, None, signal
            )
        data = np.frombuffer(image._decoder.get_frame(0)[0], np.uint8)  # type: ignore[attr-defined]
        pixels = data.reshape(image.height, image.width, len(image.mode))
        return to_bytes(pixels, 255, profile, self._signal)

    def to_decoded(self, image: Image.Image) -> Decoded:
        pixels, profile = super().to_decoded(image)
        return to_bytes(pixels, 255, profile, self._signal)


def _named_signal(data: bytes) -> signals.Signal:
    """Return the primary item's colour space. A gain map beside it may name HDR for itself."""
    primary, items = item_properties(data)
    for kind, body in items.get(primary, ()):
        if kind == b"colr" and bytes(body[:4]) == b"nclx":
            return signals.from_code_points(*struct.unpack_from(">HH", body, 4))
    # A sequence names its colour space in its track, and some grids name it only on their tiles.
    box = data.find(b"colrnclx", 0, _METADATA_BYTES)
    if box < 0 or b"tmap" in data[:_METADATA_BYTES]:
        return signals.SRGB
    return signals.from_code_points(*struct.unpack_from(">HH", data, box + 8))


def _depth(data: bytes) -> int:
    """Return the bit depth of the primary item, or else of the first item that states one."""
    primary, items = item_properties(data)
    for properties in (items.get(primary, []), *items.values()):
        if settings := dict(properties).get(b"av1C"):
            return {0x40: 10, 0x60: 12}.get(settings[2] & 0x60, 8)
    return 8


def _without_exif(data: bytes) -> bytes:
    """Rename the EXIF item. The container's rotation overrides it, and bad EXIF fails the open."""
    if item := _EXIF_ITEM.search(data, 0, _METADATA_BYTES):
        return b"".join((data[: item.start(1)], b"skip", memoryview(data)[item.end(1) :]))
    return data


FORMAT = InputFormat(
    name="avif",
    label="AVIF",
    suffixes=(".avif", ".avifs"),
    matches=partial(has_brand, {b"avif", b"avis"}),
    reader=AvifReader,
    decodings={"avif": Decoding(24)},
    nanoseconds_per_pixel=40,
    load_codec=lambda: (_pillow_plugin(), deep_decoder()),
    untouched_bytes=64 << 20,
)
