"""Decodes the TIFF layouts that Pillow lacks or misreads: planes, deep samples, CMYK with alpha.

libtiff still decompresses them, as the rows of a made-up grey page.
"""

import io
import struct
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from PIL import Image, TiffImagePlugin
from PIL.ExifTags import Base as Tag

from app.helpers.shared import copied, empty
from app.imaging.options import MAX_SIDE
from app.imaging.readers.base import Decoded
from app.imaging.readers.metadata.directory import Directory
from app.imaging.readers.support.pillow import copy_bands, from_inks
from app.imaging.readers.support.samples import Samples, to_bytes, unpremultiply
from kernels import lzw
from kernels.bands import bands
from kernels.samples import Pixels

_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _INKS = 0, 1, 2, 5
_COLOUR_CHANNELS = {_WHITE_IS_ZERO: 1, _BLACK_IS_ZERO: 1, _RGB: 3, _INKS: 4}
_COLOUR_NAMES = {0: "grey", 1: "grey", 2: "RGB", 3: "palette", 5: "ink", 6: "YCbCr", 8: "Lab"}
_COLOUR_NAMES |= {9: "ICC Lab", 10: "ITU Lab", 32844: "LogL", 32845: "LogLuv"}
_KINDS = {1: "u", 2: "i", 3: "f", 4: "u"}
_KIND_NAMES = {"u": "", "i": "signed ", "f": "floating-point "}
_SIZES = {"u": (8, 16, 32), "i": (8, 16, 32), "f": (16, 32, 64)}
_LZW, _PACK_BITS = 5, 32773
_WITH_PREDICTOR = (_LZW, 8, 32946, 34925, 50000)
_OF_BYTES = (1, _PACK_BITS, *_WITH_PREDICTOR)
_UNUSED, _PREMULTIPLIED, _STRAIGHT = 0, 1, 2
_DIFFERENCES, _FLOAT_DIFFERENCES = 2, 3
_MAX_CHANNELS = 16
MAX_STRIP_BYTES = 8 << 20
_MAX_PARTS = 1 << 24


class PillowPage(TiffImagePlugin.TiffImageFile):
    def load_prepare(self) -> None:
        """Allocate the image without Pillow's limit on pixels, since our own limit applies."""
        if self._im is None:
            self.im = Image.new(self.mode, self.size, None).im

    def load_end(self) -> None:
        """Skip Pillow's own rotation, which would also follow XMP."""


class Page:
    def __init__(self, tags: Directory) -> None:
        self.tags = tags
        self.width, self.height = tags.number(Tag.ImageWidth), tags.number(Tag.ImageLength)
        self.compression = tags.number(Tag.Compression, 1)
        self.channels = max(1, tags.number(Tag.SamplesPerPixel, 1))
        self.bits = tags.numbers(Tag.BitsPerSample, min(self.channels, 256)) or (1,)
        # If the tag is missing, we guess as libtiff does.
        likely = _RGB if self.channels > 2 else int(self.bits[0] >= 8)
        self.colour = tags.number(Tag.PhotometricInterpretation, likely)
        self.is_planar = tags.number(Tag.PlanarConfiguration) == 2 and self.channels > 1
        self._kind = _KINDS.get(tags.number(Tag.SampleFormat, 1), "c")
        self._colours = _COLOUR_CHANNELS.get(self.colour, 0)
        self._extra = tags.number(Tag.ExtraSamples, 2)
        self._tile = max(0, tags.number(Tag.TileWidth)), max(0, tags.number(Tag.TileLength))

    def offsets(self, maximum: int = _MAX_PARTS) -> tuple[int, ...]:
        return self._first_of(maximum, Tag.StripOffsets, Tag.TileOffsets, Tag.JpegIFOffset)

    @cached_property
    def _offsets(self) -> tuple[int, ...]:
        return self.offsets()

    @cached_property
    def _lengths(self) -> tuple[int, ...]:
        return self._first_of(_MAX_PARTS, Tag.StripByteCounts, Tag.TileByteCounts)

    def _first_of(self, maximum: int, *tags: int) -> tuple[int, ...]:
        return next(filter(None, (self.tags.numbers(tag, maximum) for tag in tags)), ())

    @property
    def is_usual(self) -> bool:
        """Whether the page has strips of packed bytes: grey, RGB, or RGB with straight alpha."""
        layout = self.colour, self.channels, self.has_alpha and self._extra
        return (
            layout in ((_BLACK_IS_ZERO, 1, False), (_RGB, 3, False), (_RGB, 4, _STRAIGHT))
            and (self.channels == 4) == self.has_alpha
            and (set(self.bits), self._kind, self._tile) == ({8}, "u", (0, 0))
            and self.compression in _OF_BYTES
            and self.tags.number(Tag.FillOrder, 1) == 1
            and not self.is_planar
        )

    @property
    def strip_rows(self) -> int:
        return min(self.tags.number(Tag.RowsPerStrip) or self.height, self.height)

    @property
    def comes_in_bands(self) -> bool:
        """Whether the page can be read in bands.

        PackBits runs may cross rows, so PackBits strips must be small.
        """
        is_packed = not self.is_planar and (self._kind, self._tile) == ("u", (0, 0))
        is_small = 0 < self.strip_rows * self.width * self.pixel_bytes <= MAX_STRIP_BYTES
        is_inks = (self.colour, self.channels, self.bits) == (_INKS, 4, (8,) * 4)
        is_known = self.is_usual or self.is_ours or (is_inks and self.compression in _OF_BYTES)
        return (
            is_known
            and is_packed
            and self.bits[0] <= 16
            and self.strip_rows > 0
            and (is_small or self.compression != _PACK_BITS)
        )

    @property
    def is_inks(self) -> bool:
        return self.colour == _INKS

    def read_lzw(self, strip: int, into: Samples) -> bool:
        """Decode a strip with our own LZW decoder, and return whether that succeeded."""
        if not self._is_usual_lzw or strip >= min(len(self._offsets), len(self._lengths)):
            return False
        start, length = self._offsets[strip], self._lengths[strip]
        data = memoryview(self.tags.data)[max(start, 0) : start + length]
        return len(data) == length and lzw.tiff_strip(data, into, self.predictor == _DIFFERENCES)

    @cached_property
    def _is_usual_lzw(self) -> bool:
        return self.compression == _LZW and self.is_usual and self.predictor in (1, _DIFFERENCES)

    @cached_property
    def predictor(self) -> int:
        return self.tags.number(Tag.Predictor) or 1 if self.compression in _WITH_PREDICTOR else 1

    @cached_property
    def raw_pixels(self) -> Pixels | None:
        """The file's own bytes as an array, if its strips are uncompressed and contiguous."""
        if not (self.is_usual and self.compression == 1 and 0 < self.height <= MAX_SIDE):
            return None
        row, starts = self.width * self.channels, self.offsets(self.height)
        step = row * self.strip_rows
        if not starts or min(starts[0], row, step) < 1:
            return None
        end = starts[0] + row * self.height
        if end > len(self.tags.data) or starts != tuple(range(starts[0], end, step)[: self.height]):
            return None
        shape = self.height, self.width, self.channels
        return np.ndarray(shape, np.uint8, self.tags.data, starts[0])

    @property
    def has_alpha(self) -> bool:
        return self.channels > self._colours and self._extra != _UNUSED

    @property
    def pixel_bytes(self) -> int:
        return min(self.channels, _MAX_CHANNELS) * -(-max(1, *self.bits) // 8)

    @property
    def padding_pixels(self) -> int:
        across, down = self._tile
        return across * down + across * self.height + down * self.width

    @property
    def is_ours(self) -> bool:
        """Whether this class decodes the page. Pillow reads packed 8-bit pixels and odd depths."""
        depth = self.bits[0]
        is_measurement = self._kind != "u" or depth > 16
        return (
            self.compression in _OF_BYTES
            and 0 < self._colours <= self.channels <= _MAX_CHANNELS
            and set(self.bits) == {depth}
            and depth in _SIZES.get(self._kind, ())
            and not (is_measurement and (self._colours > 1 or self.has_alpha))
            and self.tags.number(Tag.InkSet, 1) == 1
            and (self.is_planar or depth > 8 or self._is_beyond_pillow)
        )

    @property
    def _is_beyond_pillow(self) -> bool:
        extras = self.channels - self._colours
        is_unstated = Tag.PhotometricInterpretation not in self.tags
        return (
            is_unstated
            or extras > 1
            or (extras == 1 and self.colour != _RGB)
            or self.is_big_endian_bigtiff
        )

    @property
    def is_big_endian_bigtiff(self) -> bool:
        """Whether the file is a big-endian BigTIFF, whose header Pillow misreads."""
        return self.tags.data[:4] == b"MM\0+"

    def describe(self) -> str:
        name = _COLOUR_NAMES.get(self.colour, f"type {self.colour}")
        kind = _KIND_NAMES.get(self._kind, "complex ")
        return f"{self.bits[0]}-bit {kind}{name} samples, {self.channels} to a pixel"

    def decode(self, profile: bytes | None) -> Decoded:
        decoded = self.finished(self._samples(), profile)
        is_view = not decoded.pixels.flags.c_contiguous
        return decoded._replace(pixels=copied(decoded.pixels)) if is_view else decoded

    def finished(self, samples: Samples, profile: bytes | None) -> Decoded:
        """Convert stored samples to pixels. The samples may be changed."""
        samples, top = samples[:, :, : self._colours + self.has_alpha], (1 << self.bits[0]) - 1
        if self._kind != "u" or top > 65535:
            samples, top = _measured(samples), 255
        if self.has_alpha and self._extra == _PREMULTIPLIED:
            unpremultiply(samples, top)
        if self.colour == _WHITE_IS_ZERO:
            samples[:, :, 0] = top - samples[:, :, 0]
        if self.colour != _INKS:
            return to_bytes(samples, top, profile)
        inks = to_bytes(samples, top).pixels
        return Decoded(np.dstack([from_inks(inks[:, :, :4], profile).pixels, inks[:, :, 4:]]))

    def _samples(self) -> Samples:
        wanted = self._colours + self.has_alpha
        if not self.is_planar:
            return self._plane(0, self.channels)
        return np.dstack([self._plane(number, 1) for number in range(wanted)])

    def _plane(self, number: int, channels: int) -> Samples:
        kind = np.dtype(f"{self.tags.order}{self._kind}{self.bits[0] // 8}")
        across, down = self._tile if all(self._tile) else (self.width, self.strip_rows)
        columns, rows = -(-self.width // across), -(-self.height // down)
        parts = slice(number * columns * rows, (number + 1) * columns * rows)
        if len(self._offsets) < parts.stop:
            raise ValueError("it lists too few strips or tiles")
        height = columns * rows * down if all(self._tile) else self.height
        stored = self._decompressed(parts, across * channels * kind.itemsize, height, down)
        samples = _without_predictor(stored, self.predictor, kind, channels)
        if columns > 1:
            tiles = samples.reshape(rows, columns, down, across, channels)
            samples = tiles.swapaxes(1, 2).reshape(rows * down, columns * across, channels)
        return samples[: self.height, : self.width]

    def _decompressed(self, parts: slice, width: int, height: int, strip: int) -> Pixels:
        offsets, data = self._offsets[parts], memoryview(self.tags.data)
        lengths = self._lengths[parts]
        if self.compression == 1 or not lengths:
            lengths = (width * strip if self.compression == 1 else len(data),) * len(offsets)
        if self.compression == 1:
            lengths = (*lengths[:-1], width * (height - strip * (len(offsets) - 1)))
        pieces = [data[at : at + length] for at, length in zip(offsets, lengths, strict=True)]
        if self._lengths and list(map(len, pieces)) != list(lengths):
            raise ValueError("its pixel data ends early")
        tags = {Tag.ImageWidth: width, Tag.ImageLength: height, Tag.RowsPerStrip: strip}
        tags |= {
            Tag.Compression: self.compression,
            Tag.FillOrder: self.tags.number(Tag.FillOrder, 1),
        }
        page = PillowPage(io.BytesIO(_grey_page(tags, pieces)))
        return copy_bands(page, 1, lambda band: band)[:, :, 0]


def scaled(samples: Samples, black: float, white: float) -> Pixels:
    levels = (np.nan_to_num(samples.astype(np.float64)).clip(black, white) - black) / (
        white - black
    )
    result: Pixels = np.rint(levels * 255).astype(np.uint8)
    return result


def _measured(samples: Samples) -> Pixels:
    """Map samples with no fixed white, such as floats, to bytes.

    Values from 0 to 1 keep that scale, and any others are stretched over their own range.
    """
    finite = np.isfinite(samples)
    black = float(samples.min(initial=0, where=finite))
    white = float(samples.max(initial=1, where=finite))
    pixels = empty(samples.shape)
    for rows in bands(samples.shape[1], samples.shape[0]):
        pixels[rows] = scaled(samples[rows], max(black, -1e300), min(white, 1e300))
    return pixels


def _without_predictor(rows: Pixels, predictor: int, kind: np.dtype, channels: int) -> Samples:
    shape = len(rows), -1, channels
    # These are differences of bytes, with a row's highest bytes first.
    if predictor == _FLOAT_DIFFERENCES:
        planes = rows.reshape(shape).cumsum(axis=1, dtype=np.uint8)
        joined = planes.reshape(len(rows), kind.itemsize, -1).swapaxes(1, 2).copy()
        return joined.view(kind.newbyteorder(">")).reshape(shape)
    if predictor == _DIFFERENCES:
        words = rows.view(f"{kind.str[0]}u{kind.itemsize}").reshape(shape)
        return words.cumsum(axis=1, dtype=f"u{kind.itemsize}").view(kind.newbyteorder("="))
    return rows.view(kind).reshape(shape)


def _grey_page(tags: dict[Tag, int], strips: Sequence[memoryview]) -> bytes:
    tags = tags | {Tag.BitsPerSample: 8, Tag.PhotometricInterpretation: _BLACK_IS_ZERO}
    lengths = np.array([len(strip) for strip in strips], "<u4")
    offsets = (8 + 8 * len(strips) + lengths.cumsum() - lengths).astype("<u4")
    entries = {tag: (1, value) for tag, value in tags.items()}
    is_single = len(strips) == 1
    entries[Tag.StripOffsets] = len(strips), offsets[0] if is_single else 8
    entries[Tag.StripByteCounts] = len(strips), lengths[0] if is_single else 8 + offsets.nbytes
    directory = [struct.pack("<HHII", tag, 4, *entry) for tag, entry in sorted(entries.items())]
    head = struct.pack("<4sI", b"II*\0", int(offsets[-1]) + int(lengths[-1]))
    count = struct.pack("<H", len(entries))
    return b"".join((head, offsets.data, lengths.data, *strips, count, *directory, bytes(4)))
