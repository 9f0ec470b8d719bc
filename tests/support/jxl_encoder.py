"""Writes JPEG XL through libjxl itself, as imagecodecs for Python 3.11 names no colour space."""

import ctypes
from ctypes import byref, c_float, c_size_t, c_uint32, c_void_p

from harness.tools import need_module

_BLACK_INK = 4


def jxl_in(samples, primaries=1, transfer=13, lossless=True, black_ink=False):
    need_module("imagecodecs")
    from imagecodecs import _jpegxl

    library = ctypes.CDLL(_jpegxl.__file__)
    library.JxlEncoderCreate.restype = library.JxlEncoderFrameSettingsCreate.restype = c_void_p

    def call(name, *arguments):
        assert getattr(library, f"JxlEncoder{name}")(*arguments) == 0, name

    height, width, channels = samples.shape
    bits, has_alpha = 8 * samples.itemsize, channels % 2 == 0
    encoder, info = c_void_p(library.JxlEncoderCreate(None)), (c_uint32 * 64)()
    library.JxlEncoderInitBasicInfo(info)
    info[1:4], info[9] = (width, height, bits), lossless
    info[13:16] = channels - has_alpha, has_alpha + black_ink, bits * has_alpha
    call("SetBasicInfo", encoder, info)
    colour = (c_uint32 * 26)(channels < 3, 1)
    colour[6], colour[20] = primaries, transfer
    call("SetColorEncoding", encoder, colour)
    frame = c_void_p(library.JxlEncoderFrameSettingsCreate(encoder, None))
    call("SetFrameDistance", frame, c_float(0.1))
    call("SetFrameLossless", frame, lossless)
    call("FrameSettingsSetOption", frame, 0, ctypes.c_int64(2))  # effort
    layout, data = (c_uint32 * 6)(channels, 1 + samples.itemsize), samples.tobytes()
    if black_ink:
        call("SetExtraChannelInfo", encoder, c_size_t(0), (c_uint32 * 16)(_BLACK_INK, bits))
    call("AddImageFrame", frame, layout, data, c_size_t(len(data)))
    if black_ink:
        call("SetExtraChannelBuffer", frame, layout, data, c_size_t(len(data)), 0)
    library.JxlEncoderCloseInput(encoder)
    file = ctypes.create_string_buffer(2 * len(data) + 4096)
    end, room = c_void_p(ctypes.addressof(file)), c_size_t(len(file))
    call("ProcessOutput", encoder, byref(end), byref(room))
    library.JxlEncoderDestroy(encoder)
    return file[: len(file) - room.value]
