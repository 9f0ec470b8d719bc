"""JPEG XL: the first frame, through the libjxl that imagecodecs ships.

imagecodecs' own wrapper cannot read a header alone, drops the colour profile and decodes every
frame, so this calls libjxl's stable C interface.
"""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager
from ctypes import byref, c_double, c_size_t, c_uint32, c_void_p
from functools import cache
from importlib import import_module

import numpy as np

from app.errors import UnsupportedImageError
from app.imaging.readers.source import Decoded, Source

_FINISHED, _NEEDS_BUFFER = 0, 5
_BASIC_INFO, _COLOUR, _FRAME, _FULL_IMAGE = 0x40, 0x100, 0x400, 0x1000
_UINT8 = 2
_PROFILE_OF_OUTPUT = 1


class _BasicInfo(ctypes.Structure):
    _fields_ = (
        ("have_container", c_uint32),
        ("width", c_uint32),
        ("height", c_uint32),
        ("depth_and_tone_mapping", c_uint32 * 6),
        ("uses_original_profile", c_uint32),
        ("preview_animation_orientation", c_uint32 * 3),
        ("colour_channels", c_uint32),
        ("extra_channels", c_uint32),
        ("alpha_bits", c_uint32),
        ("rest", c_uint32 * 35),
    )


class _PixelFormat(ctypes.Structure):
    _fields_ = (
        ("channels", c_uint32),
        ("sample_type", c_uint32),
        ("endianness", c_uint32),
        ("alignment", c_size_t),
    )


class _ColourEncoding(ctypes.Structure):
    _fields_ = (
        ("is_grey", c_uint32),
        ("white_point", c_uint32),
        ("white_xy", c_double * 2),
        ("primaries", c_uint32),
        ("primaries_xy", c_double * 6),
        ("transfer", c_uint32),
        ("gamma", c_double),
        ("intent", c_uint32),
    )


@cache
def _library() -> ctypes.CDLL:
    try:
        library = ctypes.CDLL(import_module("imagecodecs._jpegxl").__file__)
        library.JxlDecoderCreate.restype = c_void_p
    except (ImportError, OSError, AttributeError):
        raise UnsupportedImageError(
            "This is JPEG XL, which needs fourtap's formats extra. Install it, or send a JPEG."
        ) from None
    return library


class _Decoder:
    def __init__(self, handle: c_void_p) -> None:
        self._handle = handle

    def call(self, name: str, *arguments: object) -> None:
        if getattr(_library(), f"JxlDecoder{name}")(self._handle, *arguments):
            raise ValueError(f"libjxl refused it at {name}")

    def advance(self, *expected: int) -> int:
        event: int = _library().JxlDecoderProcessInput(self._handle)
        if event not in expected:
            raise ValueError("its data ends early or is invalid")
        return event

    def profile(self) -> bytes:
        size = c_size_t()
        self.call("GetICCProfileSize", _PROFILE_OF_OUTPUT, byref(size))
        profile = ctypes.create_string_buffer(size.value)
        self.call("GetColorAsICCProfile", _PROFILE_OF_OUTPUT, profile, size)
        return profile.raw


class Jxl(Source):
    """libjxl applies the orientation, and reports the upright size."""

    format = "jxl"

    def __init__(self, data: bytes) -> None:
        self._data = data
        self._info = _BasicInfo()
        with self._decoder(_BASIC_INFO) as decoder:
            decoder.advance(_BASIC_INFO)
            decoder.call("GetBasicInfo", byref(self._info))
        self.stored_width, self.stored_height = self._info.width, self._info.height
        self.has_alpha = self._info.alpha_bits > 0
        self.bytes_per_pixel = 12 * (3 + self._info.extra_channels)  # planes of 32-bit samples

    def count_frames(self) -> int:
        frames = 0
        with self._decoder(_FRAME) as decoder:
            while decoder.advance(_FRAME, _FINISHED) == _FRAME:
                frames += 1
        return frames

    def decode(self, shrink: int) -> Decoded:
        channels = self._info.colour_channels + self.has_alpha
        pixels = np.empty((self.stored_height, self.stored_width, channels), np.uint8)
        with self._decoder(_COLOUR | _FULL_IMAGE) as decoder:
            decoder.advance(_COLOUR)
            if not self._info.uses_original_profile:
                srgb = _ColourEncoding(channels < 3, white_point=1, primaries=1, transfer=13)
                decoder.call("SetPreferredColorProfile", byref(srgb))
            profile = decoder.profile()
            decoder.advance(_NEEDS_BUFFER)
            layout, address = _PixelFormat(channels, _UINT8), c_void_p(pixels.ctypes.data)
            decoder.call("SetImageOutBuffer", byref(layout), address, c_size_t(pixels.nbytes))
            decoder.advance(_FULL_IMAGE)
        return Decoded(pixels, profile)

    @contextmanager
    def _decoder(self, events: int) -> Iterator[_Decoder]:
        handle = c_void_p(_library().JxlDecoderCreate(None))
        if not handle:
            raise MemoryError
        try:
            decoder = _Decoder(handle)
            decoder.call("SubscribeEvents", events)
            decoder.call("SetUnpremultiplyAlpha", 1)
            decoder.call("SetInput", self._data, c_size_t(len(self._data)))
            yield decoder
        finally:
            _library().JxlDecoderDestroy(handle)
