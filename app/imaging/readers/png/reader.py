"""Reads PNG. We pick out the chunks that make the picture, and our kernels unfilter it.

Text is inflated only for the credits, so it can neither fail a request nor grow without bound.
"""

import struct
from collections.abc import Iterator, Sequence
from functools import cached_property, partial

import numpy as np

from app.errors import UnsupportedFeatureError
from app.imaging.colour import signals
from app.imaging.layout import Rectangle
from app.imaging.output import Credits
from app.imaging.readers.base import Decoded, DecodedRegion, DecodeHints, Frame, Reader
from app.imaging.readers.declaration import Decoding, InputFormat, Opener, starts_with
from app.imaging.readers.metadata import credits, exif
from app.imaging.readers.metadata.directory import Directory
from app.imaging.readers.png import apng
from app.imaging.readers.png.chunks import (
    PIXEL_KINDS,
    TEXT_KINDS,
    Chunk,
    ParsedChunks,
    chunks,
    ordinary_chunks,
    profile_in,
    text_of,
)
from app.imaging.readers.support.compositor import Compositor, Disposal
from app.imaging.readers.support.samples import Samples, looked_up, to_bytes, unpacked
from kernels.bands import bands
from kernels.png.read import band_bytes, read_passes
from kernels.samples import Pixels

MAX_PROFILE_BYTES = 16 << 20

_GREY, _RGB, _PALETTE, _GREY_ALPHA, _RGBA = 0, 2, 3, 4, 6
_CHANNELS = {_GREY: 1, _RGB: 3, _PALETTE: 1, _GREY_ALPHA: 2, _RGBA: 4}
_DEPTHS = {_GREY: (1, 2, 4, 8, 16), _PALETTE: (1, 2, 4, 8)}
_ESSENTIAL = frozenset({b"IHDR", b"PLTE", b"tRNS"})
_KEPT = _ESSENTIAL | {b"iCCP", b"cICP", b"sRGB", b"gAMA", b"cHRM", b"eXIf", b"acTL"}
_XMP = b"XML:com.adobe.xmp"
# Each interlace pass has its first column and row, and its steps.
_ADAM7 = (
    (0, 0, 8, 8), (4, 0, 8, 8), (0, 4, 4, 8), (2, 0, 4, 4), (0, 2, 2, 4), (1, 0, 2, 2), (0, 1, 1, 2)
)  # fmt: skip


class PngReader(Reader):
    format = "png"
    is_animation = True

    def __init__(self, data: bytes, parsed: ParsedChunks | None = None) -> None:
        super().__init__(data)
        self._parsed = parsed
        self._kept: dict[bytes, memoryview] = {}
        pieces = 0
        for chunk in self._chunks():
            pieces += chunk.kind in PIXEL_KINDS or chunk.kind == b"fcTL"
            if chunk.kind == b"CgBI":
                raise UnsupportedFeatureError(self.format, "Apple's CgBI layout, for iOS apps")
            if chunk.kind in _KEPT and chunk.kind not in self._kept:
                if chunk.is_intact:
                    self._kept[chunk.kind] = chunk.body
                elif chunk.kind in _ESSENTIAL:
                    raise ValueError(f"its {chunk.kind.decode()} chunk fails its checksum")
        (
            self.stored_width,
            self.stored_height,
            self._depth,
            self._type,
            methods,
            self._interlaced,
        ) = struct.unpack(">IIBBHB", self._kept[b"IHDR"])
        if self._type not in _CHANNELS or self._depth not in _DEPTHS.get(self._type, (8, 16)):
            raise ValueError(f"colour type {self._type} at {self._depth} bits does not exist")
        if methods & 255:
            raise ValueError("its filter method does not exist")
        self.has_palette = self._type == _PALETTE
        self._channels = _CHANNELS[self._type]
        self.has_alpha = self._type in (_GREY_ALPHA, _RGBA) or b"tRNS" in self._kept
        self.orientation = exif.orientation(Directory.of_exif(self._body(b"eXIf")))
        stored = -(-self._channels * self._depth // 8)
        is_as_stored = self._depth == 8 and self._type != _PALETTE and not self._interlaced
        is_as_stored &= not self._kept.keys() & {b"tRNS", b"cICP", b"iCCP"}
        expanded = (3 if self._type == _PALETTE else self._channels) + (b"tRNS" in self._kept)
        self.coding, self.pixel_bytes = (
            "png bytes" if is_as_stored else "png",
            max(stored, expanded),
        )
        profile = min(4 * MAX_PROFILE_BYTES, 4096 * len(self._kept.get(b"iCCP", b"")))
        whole = self.stored_width * self.stored_height * stored
        band = min(max(band_bytes(), 64 * self.stored_width), whole)
        self.held_bytes = profile + 6 * band + 512 * pieces
        if self.count_frames() == 1:  # A single frame may be drawn on a canvas.
            self.held_bytes += 8 * self.stored_width * self.stored_height

    def count_frames(self) -> int:
        return int.from_bytes(self._body(b"acTL")[:4])

    def count_plays(self) -> int:
        return int.from_bytes(self._body(b"acTL")[4:])

    def animation(self) -> Iterator[Frame]:
        frames = list(apng.frames(self._chunks(), self.stored_width, self.stored_height))
        whole = Rectangle(0, 0, self.stored_width, self.stored_height)
        uncovers = any(
            frame.disposal is not Disposal.KEEP or frames[0].area != whole for frame in frames
        )
        channels = (1 if self._type in (_GREY, _GREY_ALPHA) else 3) + (self.has_alpha or uncovers)
        compositor = Compositor(whole.width, whole.height, channels)
        for area, delay, disposal, blends, pieces in frames:
            pixels, profile = self._picture(pieces, area.width, area.height)
            yield Frame(compositor.draw(pixels, area, blends, disposal), profile, delay)

    def read_credits(self) -> Credits:
        found = (text_of(chunk) for chunk in self._chunks() if chunk.kind in TEXT_KINDS)
        texts = {key: read for key, read in found if key in (b"Author", b"Copyright", _XMP)}
        named = Credits(
            *(credits.plain_text(texts.get(key, bytes)()) for key in (b"Author", b"Copyright"))
        )
        xmp = texts.get(_XMP, bytes)()
        return credits.first_of(named, credits.from_exif_and_xmp(self._body(b"eXIf"), xmp))

    def read(self, hints: DecodeHints) -> DecodedRegion:
        if hints.is_of_animation and self._hides_its_default_image():
            pixels, profile, _ = next(self.animation())
            return DecodedRegion(pixels, profile)
        return super().read(hints)

    def _hides_its_default_image(self) -> bool:
        kinds = (chunk.kind for chunk in self._chunks() if chunk.kind in (b"IDAT", b"fcTL"))
        return self.count_frames() == 1 and next(kinds, None) == b"IDAT" and b"fcTL" in kinds

    def decode(self) -> Decoded:
        pieces = [chunk for chunk in self._chunks() if chunk.kind == b"IDAT"]
        if not pieces:
            raise ValueError("it has no pixel data")
        return self._picture(pieces, self.stored_width, self.stored_height)

    def _picture(self, pieces: Sequence[Chunk], width: int, height: int) -> Decoded:
        # One valid kind of checksum is enough, as some writers get the CRC or Adler-32 wrong.
        verify = not all(piece.is_intact for piece in pieces)
        samples = self._samples(
            [piece.body[4 * (piece.kind == b"fdAT") :] for piece in pieces], verify, width, height
        )
        top = (1 << self._depth) - 1
        if self._type == _PALETTE:
            return to_bytes(looked_up(samples[:, :, 0], self._palette()), 255, *self._colour)
        pixels, profile = to_bytes(samples, top, *self._colour)
        key = self._body(b"tRNS")
        if self._type in (_GREY, _RGB) and len(key) >= 2 * self._channels:
            hidden = np.frombuffer(key, ">u2", self._channels) & top
            pixels = np.pad(pixels, ((0, 0), (0, 0), (0, 1)))
            for rows in bands(width, height):
                pixels[rows, :, -1] = (samples[rows] != hidden).any(axis=2) * np.uint8(255)
        return Decoded(pixels, profile)

    def _samples(
        self, data: Sequence[memoryview], verify: bool, width: int, height: int
    ) -> Samples:
        bits = self._channels * self._depth
        grids = [
            (range(top, height, y_step), range(left, width, x_step))
            for left, top, x_step, y_step in (_ADAM7 if self._interlaced else [(0, 0, 1, 1)])
            if left < width and top < height
        ]
        shapes = [(len(rows), -(-len(columns) * bits // 8)) for rows, columns in grids]
        passes = read_passes(data, shapes, max(1, bits // 8), verify, self.context.checkpoint)
        if not self._interlaced:
            (stored,) = passes
            return self._unpacked(stored, width)
        samples = np.empty((height, width, self._channels), "u2" if self._depth == 16 else "u1")
        for stored, (rows, columns) in zip(passes, grids, strict=True):
            part = samples[rows.start :: rows.step, columns.start :: columns.step]
            part[...] = self._unpacked(stored, len(columns))
        return samples

    def _unpacked(self, rows: Pixels, width: int) -> Samples:
        count = width * self._channels
        samples = rows.view(">u2") if self._depth == 16 else unpacked(rows, count, self._depth)
        return samples.reshape(len(rows), width, self._channels)

    def _palette(self) -> Pixels:
        entries = self._body(b"PLTE")[: 3 * 256]
        if len(entries) < 3:
            raise ValueError("it has no palette")
        palette = np.frombuffer(entries, np.uint8, len(entries) // 3 * 3).reshape(-1, 3)
        if not self.has_alpha:
            return palette
        alpha = self._body(b"tRNS").ljust(len(palette), b"\xff")
        return np.column_stack([palette, np.frombuffer(alpha, np.uint8, len(palette))])

    @cached_property
    def _colour(self) -> tuple[bytes | None, signals.Signal]:
        """The profile or the colour space, chosen by the precedence in the PNG specification."""
        named = self._body(b"cICP")
        if len(named) == 4 and named[:2] != b"\2\2":  # Code point 2 means unspecified.
            return None, signals.from_code_points(named[0], named[1])
        stored = self._body(b"iCCP")
        profile = (
            self._parsed.profile
            if self._parsed and stored
            else profile_in(stored, MAX_PROFILE_BYTES)
        )
        if profile or b"sRGB" in self._kept:
            return profile, signals.SRGB
        return None, signals.from_png(self._body(b"gAMA"), self._body(b"cHRM"))

    def _chunks(self) -> Iterator[Chunk]:
        """A helper walks the file each time, as a list of very many chunks takes much memory."""
        return iter(self._parsed.chunks) if self._parsed else chunks(self.data)

    def _body(self, kind: bytes) -> bytes:
        return bytes(self._kept.get(kind, b""))


def _check_in_process(data: bytes) -> Opener | None:
    parsed = ordinary_chunks(data)
    return partial(PngReader, data, parsed) if parsed else None


FORMAT = InputFormat(
    name="png",
    label="PNG",
    suffixes=(".png", ".apng"),
    matches=starts_with(rb"\x89PNG\r\n\x1a\n"),
    reader=PngReader,
    decodings={"png": Decoding(1, sample_copies=3), "png bytes": Decoding(sample_copies=1)},
    nanoseconds_per_pixel=15,
    check_in_process=_check_in_process,
)
