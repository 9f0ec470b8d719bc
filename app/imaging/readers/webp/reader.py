"""Reads WebP. libwebp decodes a still straight into an array, and Pillow decodes an animation."""

import ctypes
import io
from collections.abc import Iterator
from contextlib import contextmanager
from ctypes import byref, c_int, c_size_t, c_void_p
from importlib import import_module

import numpy as np

from app.errors import UnsupportedImageError
from app.helpers.shared import empty
from app.imaging.native_libraries import address_of, linked_by
from app.imaging.output import Credits
from app.imaging.readers.base import Decoded, DecodedRegion, DecodeHints, Frame, Reader
from app.imaging.readers.declaration import Decoding, InputFormat, starts_with
from app.imaging.readers.metadata import credits, exif
from app.imaging.readers.metadata.directory import Directory
from app.imaging.readers.support import shrinking
from app.imaging.readers.support.pillow import to_array
from app.imaging.readers.support.reducer import PlanesReducer
from app.imaging.readers.webp.vp8 import deblocking_strength
from kernels.planes import Matrix
from kernels.samples import Pixels

_DECODER_VERSION, _DEMUX_VERSION = 0x0209, 0x0107
_RGB, _RGBA, _YUV = 0, 1, 11
_LOSSY, _NO_MEMORY = 1, 1
_PLAYS, _FRAMES = 3, 5
# Shrinking hides the blocks of all but coarse files.
_MAX_STRENGTH_SKIPPED = 40
_MATRIX = Matrix.of(0.299, 0.114, is_full_range=False)
_DAMAGED = "its data ends early or is invalid"


class _Span(ctypes.Structure):
    _fields_ = (("address", c_void_p), ("size", c_size_t))

    def arguments(self) -> tuple[c_void_p, c_size_t]:
        return c_void_p(self.address), c_size_t(self.size)


class _FrameIterator(ctypes.Structure):
    _fields_ = (("place_and_timing", c_int * 9), ("data", _Span), ("rest", c_void_p * 3))


class _ChunkIterator(ctypes.Structure):
    _fields_ = (("numbers", c_int * 2), ("data", _Span), ("rest", c_void_p * 4))


class _Features(ctypes.Structure):
    _fields_ = (
        *((name, c_int) for name in ("width", "height", "has_alpha", "has_animation", "coding")),
        ("rest", c_int * 5),
    )


class _RgbBuffer(ctypes.Structure):
    _fields_ = (("address", c_void_p), ("stride", c_int), ("size", c_size_t))


class _YuvBuffer(ctypes.Structure):
    _fields_ = (("addresses", c_void_p * 4), ("strides", c_int * 4), ("sizes", c_size_t * 4))


class _Buffers(ctypes.Union):
    _fields_ = (("packed", _RgbBuffer), ("planar", _YuvBuffer))


class _Config(ctypes.Structure):
    _fields_ = (
        ("input", _Features),
        *((name, c_int) for name in ("mode", "width", "height", "is_external")),
        ("buffers", _Buffers),
        ("rest_of_output", c_void_p * 3),
        ("skips_deblocking", c_int),
        ("other_options", c_int * 31),
    )


def _libwebp() -> ctypes.CDLL | None:
    import_module("PIL.WebPImagePlugin")
    return linked_by("PIL._webp", "WebPDemuxInternal")


class WebpReader(Reader):
    format = "webp"
    is_animation = True

    def __init__(self, data: bytes) -> None:
        super().__init__(data)
        library = _libwebp()
        if library is None:
            raise UnsupportedImageError(
                "This is WebP, and this Pillow has no libwebp. Send a JPEG."
            )
        self._library = library
        whole = self._features(_Span(address_of(data), len(data)))
        self.stored_width, self.stored_height = whole.width, whole.height
        self.has_alpha, self._is_animated = whole.has_alpha, whole.has_animation
        with self._demuxed() as file:
            self._first = _FrameIterator()
            if not library.WebPDemuxGetFrame(file, 1, byref(self._first)):
                raise ValueError(_DAMAGED)
            self._frames, self._plays = (library.WebPDemuxGetI(file, n) for n in (_FRAMES, _PLAYS))
            self._profile, self._exif, self._xmp = (
                self._chunk(file, name) for name in (b"ICCP", b"EXIF", b"XMP ")
            )
        self.orientation = exif.orientation(Directory.of_exif(self._exif or b""))
        own = self._features(self._first.data)
        if self._is_animated:
            self.coding = "webp frames"
        elif (own.width, own.height) != (whole.width, whole.height):
            raise ValueError("its pixel data and its header disagree about the size")
        elif own.coding == _LOSSY and not self.has_alpha and shrinking.may_blend_in(self._profile):
            self.coding = "webp planes"

    def count_frames(self) -> int:
        return int(self._frames)

    def count_plays(self) -> int:
        return int(self._plays)

    def animation(self) -> Iterator[Frame]:
        """Yield the frames, which libwebp composites itself."""
        image = import_module("PIL.WebPImagePlugin").WebPImageFile(io.BytesIO(self.data))
        for number in range(self._frames):
            image.seek(number)
            yield Frame(*to_array(image, self._profile), image.info["duration"])

    def read_credits(self) -> Credits:
        return credits.from_exif_and_xmp(self._exif, self._xmp)

    def read(self, hints: DecodeHints) -> DecodedRegion:
        factor = FORMAT.guaranteed_factor(self.header(), hints)
        if factor == 1:
            return super().read(hints)
        height, width = -(-self.stored_height // 2), -(-self.stored_width // 2)
        luma, cb, cr = (np.empty((n * height, n * width), np.uint8) for n in (2, 1, 1))
        self._decode_into(_YUV, [luma, cb, cr])
        reducer = PlanesReducer(hints.region, _MATRIX, factor)
        reducer.take(luma, cb, cr)
        return reducer.part(self._profile)

    def decode(self) -> Decoded:
        if self._is_animated:
            return Decoded(next(self.animation()).pixels, self._profile)
        pixels = empty((self.stored_height, self.stored_width, 4 if self.has_alpha else 3))
        self._decode_into(_RGBA if self.has_alpha else _RGB, [pixels])
        return Decoded(pixels, self._profile)

    def _decode_into(self, mode: int, planes: list[Pixels]) -> None:
        config = _Config(mode=mode, is_external=True)
        addresses, strides, sizes = zip(
            *((plane.ctypes.data, plane.strides[0], plane.nbytes) for plane in planes), strict=True
        )
        if mode == _YUV:
            chunk = ctypes.string_at(self._first.data.address, min(self._first.data.size, 64))
            is_mild = deblocking_strength(chunk[8:]) <= _MAX_STRENGTH_SKIPPED
            config.skips_deblocking = chunk.startswith(b"VP8 ") and is_mild
            config.buffers.planar = _YuvBuffer(addresses, strides, sizes)
        else:
            config.buffers.packed = _RgbBuffer(*addresses, *strides, *sizes)
        if status := self._library.WebPDecode(*self._first.data.arguments(), byref(config)):
            raise MemoryError if status == _NO_MEMORY else ValueError(_DAMAGED)

    def _features(self, data: _Span) -> _Features:
        found = _Features()
        if self._library.WebPGetFeaturesInternal(*data.arguments(), byref(found), _DECODER_VERSION):
            raise ValueError(_DAMAGED)
        return found

    @contextmanager
    def _demuxed(self) -> Iterator[c_void_p]:
        whole = _Span(address_of(self.data), len(self.data))
        file = c_void_p(self._library.WebPDemuxInternal(byref(whole), 0, None, _DEMUX_VERSION))
        if not file:
            raise ValueError(_DAMAGED)
        try:
            yield file
        finally:
            self._library.WebPDemuxDelete(file)

    def _chunk(self, file: c_void_p, name: bytes) -> bytes | None:
        chunk = _ChunkIterator()
        if self._library.WebPDemuxGetChunk(file, name, 1, byref(chunk)):
            return ctypes.string_at(chunk.data.address, chunk.data.size)
        return None


FORMAT = InputFormat(
    name="webp",
    label="WebP",
    suffixes=(".webp",),
    matches=starts_with(rb"RIFF....WEBP"),
    reader=WebpReader,
    decodings={
        "webp": Decoding(12),
        "webp planes": Decoding(3, guaranteed_factor=shrinking.box_factor, when_shrinking=(1.5, 3)),
        "webp frames": Decoding(24),
    },
    nanoseconds_per_pixel=25,
    load_codec=_libwebp,
)
