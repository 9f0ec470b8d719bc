"""Calls Pillow's libwebp for sharp YUV, an option that Pillow itself does not pass on.

WebP always halves the resolution of colour. Sharp YUV corrects the brightness for that, so that
thin coloured lines and text keep their colour.
"""

import ctypes
from ctypes import byref, c_float, c_int, c_size_t, c_void_p

from app.imaging.native_libraries import linked_by
from app.imaging.writers.frames import as_rgba
from kernels.samples import Pixels

_ENCODER_VERSION = 0x020F
_OUT_OF_MEMORY = 1, 2


class _EncoderConfig(ctypes.Structure):
    _fields_ = (
        ("lossless", c_int),
        ("quality", c_float),
        ("method", c_int),
        ("others", c_int * 21),
        ("exact", c_int),
        ("use_delta_palette", c_int),
        ("use_sharp_yuv", c_int),
        ("rest", c_int * 16),
    )


class _WebpPicture(ctypes.Structure):
    _fields_ = (
        *((name, c_int) for name in ("use_argb", "colorspace", "width", "height")),
        ("yuv", c_void_p * 3),
        ("yuv_strides", c_int * 2),
        ("alpha", c_void_p),
        ("alpha_stride_and_padding", c_int * 3),
        ("argb", c_void_p),
        ("argb_stride_and_padding", c_int * 4),
        ("writer", c_void_p),
        ("writer_state", c_void_p),
        ("extra_info_type", c_int),
        ("extra_info_and_statistics", c_void_p * 2),
        ("error_code", c_int),
        ("rest", c_void_p * 32),
    )


class _Written(ctypes.Structure):
    _fields_ = (("address", c_void_p), ("size", c_size_t), ("rest", c_size_t * 2))


def with_sharp_yuv(pixels: Pixels, quality: int, method: int, exact: bool = False) -> bytes | None:
    """Return a lossy still with no metadata, or None if this Pillow's libwebp cannot be called."""
    library = linked_by("PIL._webp")
    settings, picture, written = _EncoderConfig(), _WebpPicture(), _Written()
    if not (
        library
        and library.WebPConfigInitInternal(byref(settings), 0, c_float(quality), _ENCODER_VERSION)
        and library.WebPPictureInitInternal(byref(picture), _ENCODER_VERSION)
    ):
        return None
    rgba = as_rgba(pixels).copy(order="C")
    settings.method, settings.exact, settings.use_sharp_yuv = method, bool(exact), True
    picture.use_argb, (picture.height, picture.width) = True, rgba.shape[:2]
    picture.writer = ctypes.cast(library.WebPMemoryWrite, c_void_p)
    picture.writer_state = ctypes.addressof(written)
    try:
        imported = library.WebPPictureImportRGBA(byref(picture), rgba.ctypes, rgba[0].nbytes)
        del rgba
        if imported and library.WebPEncode(byref(settings), byref(picture)):
            return ctypes.string_at(written.address, written.size)
        if picture.error_code in _OUT_OF_MEMORY:
            raise MemoryError
        raise ValueError(f"libwebp failed with error {picture.error_code}")
    finally:
        library.WebPPictureFree(byref(picture))
        library.WebPMemoryWriterClear(byref(written))
