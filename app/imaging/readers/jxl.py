"""Reads the first frame of a JPEG XL file, through the libjxl that imagecodecs ships.

imagecodecs' own wrapper cannot read a header alone, drops the colour profile and decodes every
frame, so this calls libjxl's stable C interface.
"""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager
from ctypes import byref, c_size_t, c_uint32, c_void_p

import numpy as np

from app.errors import UnsupportedFeatureError
from app.helpers.shared import empty
from app.imaging import libjxl
from app.imaging.colour import signals
from app.imaging.libjxl import library
from app.imaging.output import Credits
from app.imaging.readers.base import Decoded, Reader
from app.imaging.readers.declaration import Decoding, InputFormat, starts_with
from app.imaging.readers.heif.boxes import boxes
from app.imaging.readers.metadata import credits
from app.imaging.readers.support.samples import to_bytes

_FINISHED, _NEEDS_BUFFER = 0, 5
_BASIC_INFO, _COLOUR, _FRAME, _FULL_IMAGE = 0x40, 0x100, 0x400, 0x1000
_PROFILE_OF_OUTPUT = 1
_BLACK_INK = 4


class _Decoder:
    def __init__(self, handle: c_void_p) -> None:
        self._handle = handle

    def call(self, name: str, *arguments: object) -> None:
        if getattr(library(), f"JxlDecoder{name}")(self._handle, *arguments):
            raise ValueError(f"libjxl refused it at {name}")

    def advance(self, *expected: int) -> int:
        event: int = library().JxlDecoderProcessInput(self._handle)
        if event not in expected:
            raise ValueError("its data ends early or is invalid")
        return event

    def channel_kind(self, index: int) -> int:
        info = (c_uint32 * 16)()
        self.call("GetExtraChannelInfo", c_size_t(index), info)
        return int(info[0])

    def named_signal(self) -> signals.Signal:
        """Return the colour space that the file's H.273 code points name, or else sRGB."""
        named = libjxl.ColourEncoding()
        try:
            self.call("GetColorAsEncodedProfile", _PROFILE_OF_OUTPUT, byref(named))
        except ValueError:
            return signals.SRGB
        signal = signals.from_code_points(1, named.transfer)
        if named.is_grey:
            return signal
        return signal._replace(primaries=(*named.white_xy, *named.primaries_xy))

    def profile(self) -> bytes:
        size = c_size_t()
        self.call("GetICCProfileSize", _PROFILE_OF_OUTPUT, byref(size))
        profile = ctypes.create_string_buffer(size.value)
        self.call("GetColorAsICCProfile", _PROFILE_OF_OUTPUT, profile, size)
        return profile.raw


class JxlReader(Reader):
    """libjxl applies the orientation, and reports the upright size."""

    format = "jxl"

    def __init__(self, data: bytes) -> None:
        super().__init__(data)
        info = libjxl.BasicInfo()
        with self._decoder(_BASIC_INFO) as decoder:
            decoder.advance(_BASIC_INFO)
            decoder.call("GetBasicInfo", byref(info))
            if _BLACK_INK in map(decoder.channel_kind, range(info.extra_channels)):
                raise UnsupportedFeatureError(self.format, "CMYK colour")
        self.stored_width, self.stored_height = info.width, info.height
        self.has_alpha = info.alpha_bits > 0
        self.pixel_bytes = 4 * (3 + info.extra_channels)  # libjxl holds planes of 32-bit samples.
        self._channels: int = info.colour_channels + self.has_alpha
        self._is_deep: bool = info.bits > 8
        self._keeps_its_space = bool(info.uses_original_profile)

    def count_frames(self) -> int:
        frames = 0
        with self._decoder(_FRAME) as decoder:
            while decoder.advance(_FRAME, _FINISHED) == _FRAME:
                frames += 1
        return frames

    def read_credits(self) -> Credits:
        """Read the credits from the boxes that are not compressed."""
        found = dict(boxes(memoryview(self.data)))
        exif = bytes(found.get(b"Exif", b""))
        return credits.from_exif_and_xmp(
            exif[4 + int.from_bytes(exif[:4]) :], bytes(found.get(b"xml ", b""))
        )

    def decode(self) -> Decoded:
        with self._decoder(_COLOUR | _FULL_IMAGE) as decoder:
            decoder.advance(_COLOUR)
            signal = decoder.named_signal()
            if not (self._keeps_its_space or signal.is_hdr):
                srgb = libjxl.srgb(is_grey=self._channels < 3)
                decoder.call("SetPreferredColorProfile", byref(srgb))
                signal = signals.SRGB
            deep = signal.is_hdr or (self._is_deep and signal.curve != signals.SRGB.curve)
            profile = None if deep else decoder.profile()
            shape = self.stored_height, self.stored_width, self._channels
            samples = np.empty(shape, np.uint16) if deep else empty(shape)
            decoder.advance(_NEEDS_BUFFER)
            layout = libjxl.PixelFormat(self._channels, libjxl.UINT16 if deep else libjxl.UINT8)
            address = c_void_p(samples.ctypes.data)
            decoder.call("SetImageOutBuffer", byref(layout), address, c_size_t(samples.nbytes))
            decoder.advance(_FULL_IMAGE)
        return to_bytes(samples, 65535 if deep else 255, profile, signal)

    @contextmanager
    def _decoder(self, events: int) -> Iterator[_Decoder]:
        handle = c_void_p(library().JxlDecoderCreate(None))
        if not handle:
            raise MemoryError
        try:
            decoder = _Decoder(handle)
            decoder.call("SubscribeEvents", events)
            decoder.call("SetUnpremultiplyAlpha", 1)
            decoder.call("SetInput", self.data, c_size_t(len(self.data)))
            yield decoder
        finally:
            library().JxlDecoderDestroy(handle)


FORMAT = InputFormat(
    name="jxl",
    label="JPEG XL",
    suffixes=(".jxl",),
    matches=starts_with(rb"\xff\x0a|\0\0\0\x0cJXL \r\n\x87\n"),
    reader=JxlReader,
    decodings={"jxl": Decoding(sample_copies=3)},
    nanoseconds_per_pixel=200,
    load_codec=library,
)
