"""Writes a JPEG XL still, through the libjxl that imagecodecs ships.

imagecodecs' own wrapper cannot embed a profile or EXIF, so this calls libjxl's C interface.
"""

import ctypes
from ctypes import byref, c_float, c_int64, c_size_t, c_void_p

import numpy as np

from app.imaging import libjxl
from app.imaging.options import Options
from app.imaging.output import Output
from app.imaging.writers.declaration import OutputFormat
from app.imaging.writers.frames import without_unused_alpha
from app.imaging.writers.pillow import exif_of
from kernels.samples import Pixels

_EFFORTS = {"low": 3, "medium": 4, "high": 7}
_EFFORT_SETTING = 0
_NEEDS_MORE_OUTPUT, _OUT_OF_MEMORY = 2, 2
_PIECE_BYTES = 256 << 10


def write_jxl(output: Output[Pixels], options: Options, quality: int) -> bytes:
    pixels = np.ascontiguousarray(without_unused_alpha(output.frames)[0])
    encoder = _Encoder()
    try:
        encoder.describe(pixels, output.profile, options.lossless)
        if exif := exif_of(output.credits):
            box = bytes(4) + exif  # The box starts with the offset of the TIFF header.
            encoder.call("UseBoxes")
            encoder.call("AddBox", b"Exif", box, c_size_t(len(box)), 0)
        encoder.add_frame(pixels, options, quality)
        return encoder.finish()
    finally:
        encoder.library.JxlEncoderDestroy(encoder.handle)


class _Encoder:
    def __init__(self) -> None:
        self.library = libjxl.library()
        self.handle = c_void_p(self.library.JxlEncoderCreate(None))
        if not self.handle:
            raise MemoryError

    def call(self, name: str, *arguments: object, on: c_void_p | None = None) -> None:
        if getattr(self.library, f"JxlEncoder{name}")(on or self.handle, *arguments):
            if self.library.JxlEncoderGetError(self.handle) == _OUT_OF_MEMORY:
                raise MemoryError
            raise RuntimeError(f"libjxl failed at {name}")

    def describe(self, pixels: Pixels, profile: bytes | None, lossless: bool) -> None:
        info, channels = libjxl.BasicInfo(), pixels.shape[2]
        self.library.JxlEncoderInitBasicInfo(byref(info))
        info.height, info.width = pixels.shape[:2]
        info.colour_channels, info.extra_channels = 3 if channels > 2 else 1, 1 - channels % 2
        info.alpha_bits, info.uses_original_profile = 8 * info.extra_channels, lossless
        self.call("SetBasicInfo", byref(info))
        if profile:
            self.call("SetICCProfile", profile, c_size_t(len(profile)))
        else:
            self.call("SetColorEncoding", byref(libjxl.srgb(is_grey=channels < 3)))

    def add_frame(self, pixels: Pixels, options: Options, quality: int) -> None:
        frame = c_void_p(self.library.JxlEncoderFrameSettingsCreate(self.handle, None))
        effort = c_int64(_EFFORTS[options.effort])
        self.call("FrameSettingsSetOption", _EFFORT_SETTING, effort, on=frame)
        if options.lossless:
            self.call("SetFrameLossless", 1, on=frame)
        else:
            self.call("SetFrameDistance", c_float(_distance(quality)), on=frame)
            if pixels.shape[2] % 2 == 0:
                self.call("SetExtraChannelDistance", c_size_t(0), c_float(0), on=frame)
        layout = libjxl.PixelFormat(pixels.shape[2], libjxl.UINT8)
        address, nbytes = c_void_p(pixels.ctypes.data), c_size_t(pixels.nbytes)
        self.call("AddImageFrame", byref(layout), address, nbytes, on=frame)

    def finish(self) -> bytes:
        self.library.JxlEncoderCloseInput(self.handle)
        pieces, status = [], _NEEDS_MORE_OUTPUT
        while status == _NEEDS_MORE_OUTPUT:
            piece = ctypes.create_string_buffer(_PIECE_BYTES)
            end, room = c_void_p(ctypes.addressof(piece)), c_size_t(_PIECE_BYTES)
            status = self.library.JxlEncoderProcessOutput(self.handle, byref(end), byref(room))
            pieces.append(piece.raw[: _PIECE_BYTES - room.value])
        if status:
            raise RuntimeError("libjxl failed to encode the frame")
        return b"".join(pieces)


def _distance(quality: int) -> float:
    """This is cjxl's scale, except that quality 100 stays lossy, as in the other formats."""
    return 0.1 + 0.09 * (100 - quality) if quality >= 30 else 6.4 + 0.6 * (30 - quality)


FORMAT = OutputFormat(
    name="jxl",
    media_type="image/jxl",
    suffixes=(".jxl",),
    write=write_jxl,
    bytes_per_pixel=lambda options: 320 if options.effort == "high" else 120,
    nanoseconds_per_pixel=400,
    default_quality=80,
    has_effort=True,
    can_be_lossless=True,
    animates=False,
    is_kept_by_source=False,
    needs_module="imagecodecs",
    load_codec=libjxl.library,
)
