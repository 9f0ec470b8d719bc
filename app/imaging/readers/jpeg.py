"""JPEG: libjpeg-turbo decodes straight into an array, and its warnings are taken seriously.

Left to itself, libjpeg fills whatever is missing with grey and carries on.
"""

import io
import re
import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import simplejpeg
from PIL import Image, JpegImagePlugin

from app.errors import UnsupportedImageError
from app.imaging.orientation import from_exif
from app.imaging.readers.pillow import to_array
from app.imaging.readers.source import Decoded, Source, shrunk

_START, _END = b"\xff\xd8", b"\xff\xd9"
_SCAN, _JFIF, _APP1, _APP2, _ADOBE = 0xDA, 0xE0, 0xE1, 0xE2, 0xEE
_FRAMES = frozenset(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_SEQUENTIAL_HUFFMAN, _PROGRESSIVE, _LOSSLESS = (0xC0, 0xC1), (0xC2, 0xCA), (0xC3, 0xCB)
_MARKER = re.compile(rb"\xff[\xc0-\xcf\xd9-\xfe]")
_COLOUR_SPACES = {1: "GRAY", 3: "RGB", 4: "CMYK"}
_MOST_SEGMENTS = 20_000
# Encoders write about ten. Each one costs a pass over the whole image, however short it is.
_MOST_SCANS = 256


class _Segment(NamedTuple):
    marker: int
    body: memoryview
    end: int


class Jpeg(Source):
    format = "jpeg"

    def __init__(self, data: bytes) -> None:
        self._data = data
        self._header = _header(data)
        frame = next((segment for segment in self._header if segment.marker in _FRAMES), None)
        if frame is None:
            raise ValueError("it has no frame header")
        self._process = frame.marker
        bits, self.stored_height, self.stored_width, self._components = struct.unpack_from(
            ">BHHB", frame.body
        )
        if bits != 8 or self._components not in _COLOUR_SPACES:
            raise UnsupportedImageError(
                f"This JPEG has {self._components} components of {bits} bits. "
                "Send an 8-bit grey, colour or CMYK one."
            )
        self._sampling = [(byte >> 4) * (byte & 15) for byte in frame.body[7::3]]
        if len(self._sampling) < self._components:
            raise ValueError("its frame header is cut short")
        self._one_scan = (
            self._process not in _PROGRESSIVE and self._header[-1].body[0] == self._components
        )
        self.can_shrink = self._process not in _LOSSLESS
        self.bytes_per_pixel = 11 if self._components == 4 else self._components
        self.orientation = from_exif(next(self._tagged(_APP1, b"Exif\0\0"), b""))

    def decoding_bytes(self, shrink: int) -> int:
        held = super().decoding_bytes(shrink) + len(self._data)  # the repaired copy, if any
        if self._one_scan:
            return held
        # Several scans keep every 16-bit coefficient, whatever the size of the result.
        samples = self.stored_width * self.stored_height * sum(self._sampling)
        return held + 2 * samples // max(1, *self._sampling)

    def count_frames(self) -> int:
        return getattr(Image.open(io.BytesIO(self._data), formats=["JPEG"]), "n_frames", 1)

    def decode(self, shrink: int) -> Decoded:
        if not self._one_scan and _count_scans(self._data) > _MOST_SCANS:
            raise ValueError(f"it has more than {_MOST_SCANS} scans")
        try:
            return self._through_turbo(self._data, shrink)
        except ValueError:
            return self._second_attempt(shrink)

    def _second_attempt(self, shrink: int) -> Decoded:
        """libjpeg reports only its first warning, so harmless causes are removed to see more."""
        scan_start = self._header[-1].end
        ended = self._data.find(_END, scan_start) >= 0
        if not ended and not (self._one_scan and self._process in _SEQUENTIAL_HUFFMAN):
            raise ValueError("its pixel data ends early")
        data = b"".join((*self._repaired_header(), memoryview(self._data)[scan_start:], _END))
        try:
            return self._through_turbo(data, shrink)
        except ValueError as error:
            if ended and "extraneous bytes" in str(error):
                return self._through_turbo(data, shrink, strict=False)
            if ended and "subsampling" in str(error):
                return self._through_pillow(data, shrink)
            raise

    def _through_turbo(self, data: bytes, shrink: int, strict: bool = True) -> Decoded:
        width, height = shrunk(self.stored_width, shrink), shrunk(self.stored_height, shrink)
        least = {"min_width": width, "min_height": height} if shrink > 1 else {}
        space = _COLOUR_SPACES[self._components]
        pixels = simplejpeg.decode_jpeg(data, space, strict=strict, **least)
        if space != "CMYK":
            return Decoded(pixels, self._profile())
        np.invert(pixels, out=pixels)  # writers follow Photoshop, which stores ink inverted
        inks = Image.frombuffer("CMYK", (width, height), pixels, "raw", "CMYK", 0, 1)
        return to_array(inks, self._profile())

    def _through_pillow(self, data: bytes, shrink: int) -> Decoded:
        """For the sampling factors that TurboJPEG has no name for."""
        image = JpegImagePlugin.JpegImageFile(io.BytesIO(data))
        image.draft(None, (self.stored_width // shrink, self.stored_height // shrink))
        return to_array(image, self._profile())

    def _repaired_header(self) -> Iterator[bytes]:
        """Without metadata and stray bytes, and with the fields that cameras get wrong reset."""
        yield _START
        for marker, view, _ in self._header:
            body = bytes(view)
            if marker == _JFIF and body.startswith(b"JFIF\0"):
                body = b"JFIF\0\1\1\0\0\1\0\1\0\0"
            elif marker == _SCAN and self._process in _SEQUENTIAL_HUFFMAN:
                body = body[:-3] + b"\0\x3f\0"
            elif marker == _ADOBE:
                if body[11:12] not in (b"\0", b"\2" if self._components == 4 else b"\1"):
                    body = body[:11] + (b"\2" if self._components == 4 else b"\1")
            elif marker >= _JFIF:
                continue
            yield struct.pack(">BBH", 0xFF, marker, len(body) + 2) + body

    def _profile(self) -> bytes:
        # Each part starts with its number and the count of parts.
        return b"".join(part[2:] for part in sorted(self._tagged(_APP2, b"ICC_PROFILE\0")))

    def _tagged(self, marker: int, tag: bytes) -> Iterator[bytes]:
        for segment in self._header:
            if segment.marker == marker and segment.body[: len(tag)] == tag:
                yield bytes(segment.body[len(tag) :])


def _segments(data: bytes) -> Iterator[_Segment]:
    """Those of the first image. Stray bytes and entropy-coded data between them are skipped."""
    position = len(_START)
    for _ in range(_MOST_SEGMENTS):
        match = _MARKER.search(data, position)
        if not match or match[0] == _END:
            return
        position = match.end() + max(2, int.from_bytes(data[match.end() : match.end() + 2]))
        yield _Segment(match[0][1], memoryview(data)[match.end() + 2 : position], position)
    raise ValueError(f"it has more than {_MOST_SEGMENTS} segments")


def _header(data: bytes) -> list[_Segment]:
    """Up to and including the first scan's header."""
    header = []
    for segment in _segments(data):
        header.append(segment)
        if segment.marker == _SCAN:
            return header
    raise ValueError("it ends before its pixel data")


def _count_scans(data: bytes) -> int:
    return sum(segment.marker == _SCAN for segment in _segments(data))
