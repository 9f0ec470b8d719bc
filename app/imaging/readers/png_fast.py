"""The `speed` extra's decoder for plain 8-bit PNG: libspng on zlib-ng, or Wuffs on Python 3.11.

imagecodecs' builds for 3.11 use the system's zlib, which is up to nine times slower on flat art.
Whatever a fast decoder refuses goes to Pillow, so refusals are the same with or without one.
"""

import sys
from importlib import import_module
from types import ModuleType

import numpy as np

from kernels.samples import Pixels

# Wuffs holds the inflated rows, its result and our copy, which it makes under the GIL.
_WUFFS_COPIES = 3
_WUFFS_MOST_BYTES = 128 << 20


def _optional(name: str) -> ModuleType | None:
    try:
        return import_module(name)
    except ImportError:
        return None


_wuffs = _optional("pywuffs") if sys.version_info < (3, 12) else None
_spng = None if _wuffs else _optional("imagecodecs._spng")

DECODER = "wuffs" if _wuffs else "libspng" if _spng else "pillow"


def peak_bytes(result_bytes: int) -> int:
    return result_bytes * (_WUFFS_COPIES if _wuffs and result_bytes <= _WUFFS_MOST_BYTES else 1)


def decode(file: bytes, shape: tuple[int, int, int]) -> Pixels | None:
    height, width, channels = shape
    if channels == 2:  # neither library's wrapper gives grey with alpha
        return None
    if _wuffs and height * width * channels <= _WUFFS_MOST_BYTES:
        return _through_wuffs(_wuffs, file, channels)
    if _spng:
        try:
            pixels: Pixels = _spng.spng_decode(file)
        except _spng.SpngError:
            return None
        return np.atleast_3d(pixels)
    return None


def _through_wuffs(wuffs: ModuleType, file: bytes, channels: int) -> Pixels | None:
    config = wuffs.aux.ImageDecoderConfig()
    config.enabled_decoders = [wuffs.ImageDecoderType.PNG]
    config.quirks = {wuffs.ImageDecoderQuirks.IGNORE_CHECKSUM: 0}  # by default, damage passes
    config.pixel_format = getattr(
        wuffs.PixelFormat, {1: "Y", 3: "RGB", 4: "RGBA_NONPREMUL"}[channels]
    )
    result = wuffs.aux.ImageDecoder(config).decode(file)
    pixels: Pixels | None = None if result.error_message else result.pixbuf
    return pixels
