"""The parts of libjxl's stable C interface that both its reader and its writer use."""

import ctypes
from ctypes import c_double, c_size_t, c_uint32

from app.imaging.native_libraries import linked_by

UINT8, UINT16 = 2, 3


class BasicInfo(ctypes.Structure):
    _fields_ = (
        ("have_container", c_uint32),
        ("width", c_uint32),
        ("height", c_uint32),
        ("bits", c_uint32),
        ("exponent_bits_and_tone_mapping", c_uint32 * 5),
        ("uses_original_profile", c_uint32),
        ("preview_animation_orientation", c_uint32 * 3),
        ("colour_channels", c_uint32),
        ("extra_channels", c_uint32),
        ("alpha_bits", c_uint32),
        ("rest", c_uint32 * 35),
    )


class PixelFormat(ctypes.Structure):
    _fields_ = (
        ("channels", c_uint32),
        ("sample_type", c_uint32),
        ("endianness", c_uint32),
        ("alignment", c_size_t),
    )


class ColourEncoding(ctypes.Structure):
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


def library() -> ctypes.CDLL:
    creators = "JxlDecoderCreate", "JxlEncoderCreate", "JxlEncoderFrameSettingsCreate"
    loaded = linked_by("imagecodecs._jpegxl", *creators)
    if loaded is None:
        raise ImportError("imagecodecs has no libjxl")
    return loaded


def srgb(is_grey: bool) -> ColourEncoding:
    return ColourEncoding(is_grey, white_point=1, primaries=1, transfer=13)
