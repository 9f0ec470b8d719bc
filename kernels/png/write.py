"""Compresses an image into PNG's zlib stream, a band at a time, as a sample of it suggests."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np
from isal import isal_zlib
from numpy.typing import NDArray
from zlib_ng import zlib_ng

from kernels import parallel
from kernels.bands import bands
from kernels.png import rows
from kernels.png.huffman import Code, Packed, Packer, appended
from kernels.png.reference import Bits, Choice
from kernels.samples import Pixels

MIN_PIECE_BYTES = 256 << 10

_BAND_BYTES = 256 << 10
_PACKED_BAND_BYTES = 1 << 20  # Packing is so quick that the Python between bands shows.
_SAMPLE_BANDS = 8
_SAMPLE_BAND_BYTES = 8 << 10
_HUFFMAN_HEADER_BYTES = 140
# Huffman codes alone are so much quicker that they may be a little larger.
_HUFFMAN_ALLOWANCE = 1.03
_PART_BYTES, _CLEARLY_LARGER = 4 << 10, 1.2
_PHOTO_RATIO = 1 / 2
_FLAT_RATIO = 1 / 8  # No Huffman code takes less than a bit.
# zlib-ng's runs are often the smallest for flat art, but take three times as long as ISA-L.
_MAX_RUN_LENGTH_BYTES = 2 << 20


class _Compressor(Protocol):
    def compress(self, data: Pixels, /) -> bytes: ...

    def flush(self) -> bytes: ...


class _Strategy(NamedTuple):
    choice: Choice
    compressor: Callable[[], _Compressor]
    handicap: float = 1.0
    """The factor by which this strategy's output must be smaller to be worth its time."""


_QUICK = partial(isal_zlib.compressobj, 2)
_THOROUGH = partial(zlib_ng.compressobj, 6)
_RUN_LENGTH = partial(zlib_ng.compressobj, 6, strategy=zlib_ng.Z_RLE)
_QUICK_FILTERED = _Strategy(Choice.THOROUGHLY, _QUICK, handicap=1.03)
_QUICK_UNFILTERED = _Strategy(Choice.UNFILTERED, _QUICK)
_RUNS_FILTERED = _Strategy(Choice.THOROUGHLY, _RUN_LENGTH)

# Text and flat art repeat best unfiltered, and gradients filtered.
COMPRESSIONS: dict[str, tuple[_Strategy, ...]] = {
    "fast": (_QUICK_FILTERED, _QUICK_UNFILTERED),
    "small": (
        _RUNS_FILTERED,
        _Strategy(Choice.THOROUGHLY, _THOROUGH),
        _Strategy(Choice.UNFILTERED, _THOROUGH),
    ),
}


class Raster(Protocol):
    """An image to compress, on the host or on a GPU."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def excerpts(self, tops: range, rows: int) -> Pixels:
        """Return a stack of excerpts, each with that many rows."""

    def whole(self) -> Pixels: ...

    def packers(self, table: NDArray[np.uint32]) -> Iterator[Packer]:
        """Yield a packer for each band. Rows are filtered `BY_SAMPLE`."""


class HostRaster:
    def __init__(self, pixels: Pixels) -> None:
        self._pixels = pixels
        self.shape = pixels.shape

    def excerpts(self, tops: range, rows: int) -> Pixels:
        return self._pixels[np.add.outer(tops, range(rows))]

    def whole(self) -> Pixels:
        return self._pixels

    def packers(self, table: NDArray[np.uint32]) -> Iterator[Packer]:
        pixels = self._pixels
        count = parallel.piece_count(pixels.nbytes, MIN_PIECE_BYTES, _PACKED_BAND_BYTES // 2)
        if count == 1:
            return (
                partial(self._pack, band.start, band.stop, table)
                for band in bands(pixels[0].size, len(pixels), _PACKED_BAND_BYTES)
            )
        return self._shared_packers(table, bands(1, len(pixels), -(-len(pixels) // count)))

    def _shared_packers(self, table: NDArray[np.uint32], rows: Iterator[slice]) -> Iterator[Packer]:
        """Threads pack the bands apart, and each is then shifted into its place in the stream."""

        def pack_apart(band: slice) -> Packer:
            packed = self._pack(band.start, band.stop, table, Packed(b"", Bits(), adler=1))
            nbytes = (band.stop - band.start) * (1 + self._pixels[0].size)
            return partial(appended, band=packed, filtered_bytes=nbytes)

        return parallel.map_pieces(pack_apart, rows)

    def _pack(self, top: int, bottom: int, table: NDArray[np.uint32], before: Packed) -> Packed:
        filtered = rows.filter_rows(self._pixels, top, bottom, Choice.BY_SAMPLE).ravel()
        adler = isal_zlib.adler32(filtered.data, before.adler)
        return Packed(*rows.pack_literals(filtered, table, before.waiting), adler)


def compress(image: Raster, compression: str = "fast") -> Iterator[bytes]:
    strategies = COMPRESSIONS[compression]
    if math.prod(image.shape) <= _SAMPLE_BAND_BYTES:  # A sample would take longer, and tell less.
        pixels = image.whole()
        tries = (b"".join(_deflated(pixels, each)) for each in strategies)
        first = next(tries)
        is_photograph = compression == "fast" and len(first) / pixels.nbytes > _PHOTO_RATIO
        yield first if is_photograph else min(first, *tries, key=len)
        return
    sample = _Sample(image)
    if compression == "fast":
        is_flat = sample.ratio(_QUICK_FILTERED) <= _FLAT_RATIO
        # NumPy packs far more slowly than the libraries.
        if not is_flat and rows.EXTENSION and (code := _code_if_enough(sample)):
            yield from code.stream(image.packers(code.table))
            return
        if is_flat and sample.image_bytes <= _MAX_RUN_LENGTH_BYTES:
            # Runs are tried in full, as a sample cannot show the patterns that they miss.
            finalists = dict.fromkeys(map(sample.best, (strategies, (*strategies, _RUNS_FILTERED))))
            pixels = image.whole()
            yield min((b"".join(_deflated(pixels, each)) for each in finalists), key=len)
            return
    yield from _deflated(image.whole(), sample.best(strategies))


def _deflated(pixels: Pixels, strategy: _Strategy) -> Iterator[bytes]:
    compressor = strategy.compressor()
    for band in bands(pixels[0].size, len(pixels), _BAND_BYTES):
        yield compressor.compress(rows.filter_rows(pixels, band.start, band.stop, strategy.choice))
    yield compressor.flush()


class _Sample:
    """Some of an image's rows, and how well each strategy compresses them."""

    def __init__(self, image: Raster) -> None:
        excerpts = image.excerpts(*_sampled_rows(image.shape))
        self.image_bytes = math.prod(image.shape)
        self._pixels = excerpts.reshape(-1, *image.shape[1:])
        self._excerpt_rows = len(excerpts[0])
        self._filtered: dict[Choice, Pixels] = {}
        self._ratios: dict[_Strategy, float] = {}

    def filtered(self, choice: Choice) -> Pixels:
        if choice not in self._filtered:
            every = rows.filter_rows(self._pixels, 0, len(self._pixels), choice)
            excerpts = every.reshape(-1, self._excerpt_rows, every.shape[1])
            self._filtered[choice] = excerpts[:, self._excerpt_rows > 1 :].ravel()
        return self._filtered[choice]

    def ratio(self, strategy: _Strategy) -> float:
        if strategy not in self._ratios:
            self._ratios[strategy] = _ratio(strategy, self.filtered(strategy.choice))
        return self._ratios[strategy]

    def best(self, strategies: Sequence[_Strategy]) -> _Strategy:
        return min(strategies, key=lambda strategy: self.ratio(strategy) * strategy.handicap)


def _code_if_enough(sample: _Sample) -> Code | None:
    """Return a Huffman code, or None if the libraries would find repeats worth their time."""
    code = Code(sample.filtered(Choice.THOROUGHLY))
    ratio = (code.bytes_per_byte + _HUFFMAN_HEADER_BYTES / sample.image_bytes) / _HUFFMAN_ALLOWANCE
    if ratio > sample.ratio(_QUICK_FILTERED):
        return None
    # Unfiltered, a photograph is so much larger that a part of the sample shows it.
    plain = sample.filtered(Choice.UNFILTERED)
    part = plain[len(plain) * 3 // 8 :][:_PART_BYTES]
    is_clearly_larger = _ratio(_QUICK_UNFILTERED, part) > _CLEARLY_LARGER * ratio
    return code if is_clearly_larger or ratio <= sample.ratio(_QUICK_UNFILTERED) else None


def _sampled_rows(shape: Sequence[int]) -> tuple[range, int]:
    """Choose about a twelfth of a small image's rows, and fewer of a large one's.

    Each excerpt includes the row above it, which the filters need.
    """
    height, width, channels = shape
    spans = min(_SAMPLE_BANDS, height // 4)
    if not spans:
        return range(0, 1, height), height
    count = max(2, min(_SAMPLE_BAND_BYTES // (width * channels), height // (12 * spans)))
    step = height // spans
    first = (height - step * (spans - 1) - count - 1) // 2
    return range(first, first + step * spans, step), count + 1


def _ratio(strategy: _Strategy, sample: Pixels) -> float:
    compressor = strategy.compressor()
    return (len(compressor.compress(sample)) + len(compressor.flush())) / len(sample)
