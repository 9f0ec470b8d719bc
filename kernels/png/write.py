"""Compresses an image into PNG's zlib stream, a band at a time, as a sample of it suggests."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np
from isal import isal_zlib
from numpy.typing import NDArray
from zlib_ng import zlib_ng

from kernels.png import rows
from kernels.png.huffman import Code, Packed, Packer
from kernels.png.reference import Choice
from kernels.samples import Pixels

_BAND_BYTES = 256 << 10
_SAMPLE_BANDS = 8
_SAMPLE_BAND_BYTES = 8 << 10
_HUFFMAN_HEADER_BYTES = 140
# Huffman codes alone are so much quicker that they may be a little larger.
_HUFFMAN_ALLOWANCE = 1.03


class _Compressor(Protocol):
    def compress(self, data: Pixels, /) -> bytes: ...

    def flush(self) -> bytes: ...


class _Recipe(NamedTuple):
    choice: Choice
    compressor: Callable[[], _Compressor]


_QUICK = partial(isal_zlib.compressobj, 2)
_THOROUGH = partial(zlib_ng.compressobj, 6)
_RUN_LENGTH = partial(zlib_ng.compressobj, 6, strategy=zlib_ng.Z_RLE)

# Text and flat art repeat best unfiltered, and gradients filtered.
COMPRESSIONS = {
    "fast": (_Recipe(Choice.THOROUGHLY, _QUICK), _Recipe(Choice.UNFILTERED, _QUICK)),
    "small": (
        _Recipe(Choice.THOROUGHLY, _RUN_LENGTH),
        _Recipe(Choice.THOROUGHLY, _THOROUGH),
        _Recipe(Choice.UNFILTERED, _THOROUGH),
    ),
}


class Raster(Protocol):
    """An image to compress, wherever it lies."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def excerpts(self, spans: Sequence[slice]) -> list[Pixels]:
        """Some of its rows."""

    def whole(self) -> Pixels: ...

    def packers(self) -> Iterator[Packer]:
        """One for each band. Rows are filtered `BY_SAMPLE`."""


class HostRaster:
    def __init__(self, pixels: Pixels) -> None:
        self._pixels = pixels
        self.shape = pixels.shape

    def excerpts(self, spans: Sequence[slice]) -> list[Pixels]:
        return [self._pixels[span] for span in spans]

    def whole(self) -> Pixels:
        return self._pixels

    def packers(self) -> Iterator[Packer]:
        return (partial(self._pack, *band) for band in bands(self.shape, _BAND_BYTES))

    def _pack(self, top: int, bottom: int, table: NDArray[np.uint32], before: Packed) -> Packed:
        filtered = rows.filter_rows(self._pixels, top, bottom, Choice.BY_SAMPLE).ravel()
        adler = isal_zlib.adler32(filtered.data, before.adler)
        return Packed(*rows.pack_literals(filtered, table, before.waiting), adler)


def bands(shape: Sequence[int], nbytes: int) -> Iterator[tuple[int, int]]:
    height, width, channels = shape
    step = max(1, nbytes // (width * channels))
    return ((top, min(top + step, height)) for top in range(0, height, step))


def compress(image: Raster, compression: str = "fast") -> Iterator[bytes]:
    excerpts = image.excerpts(_sampled_rows(image.shape))
    samples = {
        choice: _sample(excerpts, choice) for choice in (Choice.THOROUGHLY, Choice.UNFILTERED)
    }
    ratios = {
        recipe: _ratio(recipe, samples[recipe.choice]) for recipe in COMPRESSIONS[compression]
    }
    recipe = min(ratios, key=ratios.__getitem__)
    # No code takes less than a bit, and NumPy packs far more slowly than the libraries.
    if compression == "fast" and ratios[recipe] > 1 / 8 and rows.EXTENSION:
        code = Code(samples[Choice.THOROUGHLY])
        ratio = code.bytes_per_byte + _HUFFMAN_HEADER_BYTES / int(np.prod(image.shape))
        if ratio <= _HUFFMAN_ALLOWANCE * ratios[recipe]:
            yield from code.stream(image.packers())
            return
    pixels, compressor = image.whole(), recipe.compressor()
    for top, bottom in bands(image.shape, _BAND_BYTES):
        yield compressor.compress(rows.filter_rows(pixels, top, bottom, recipe.choice))
    yield compressor.flush()


def _sampled_rows(shape: Sequence[int]) -> list[slice]:
    """About a twelfth of a small image, and no more of a large one. Each span has a row above."""
    height, width, channels = shape
    count = max(2, min(_SAMPLE_BAND_BYTES // (width * channels), height // (12 * _SAMPLE_BANDS)))
    tops = {height * (2 * band + 1) // (2 * _SAMPLE_BANDS) for band in range(_SAMPLE_BANDS)}
    return [slice(max(top - 1, 0), min(top + count, height)) for top in sorted(tops)]


def _sample(excerpts: Sequence[Pixels], choice: Choice) -> Pixels:
    filtered = (rows.filter_rows(each, int(len(each) > 1), len(each), choice) for each in excerpts)
    return np.concatenate(list(filtered)).ravel()


def _ratio(recipe: _Recipe, sample: Pixels) -> float:
    compressor = recipe.compressor()
    return (len(compressor.compress(sample)) + len(compressor.flush())) / len(sample)
