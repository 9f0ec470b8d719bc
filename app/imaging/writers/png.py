"""Writes PNG in bands: a thin chunk writer over our row filter and a library's deflate."""

import struct
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple, Protocol

from isal import isal_zlib
from zlib_ng import zlib_ng

from kernels.png.chunks import SIGNATURE, chunk
from kernels.png.filters import filter_rows
from kernels.samples import Pixels

_COLOUR_TYPES = {1: 0, 2: 4, 3: 2, 4: 6}
_BAND_BYTES = 256 << 10
_SAMPLE_BANDS = 6
_SAMPLE_BAND_BYTES = 12 << 10


class _Compressor(Protocol):
    def compress(self, data: bytes, /) -> bytes: ...

    def flush(self) -> bytes: ...


class _Recipe(NamedTuple):
    predict: bool
    compressor: Callable[[], _Compressor]


_QUICK = partial(isal_zlib.compressobj, 2)
_THOROUGH = partial(zlib_ng.compressobj, 6)
_RUN_LENGTH = partial(zlib_ng.compressobj, 6, strategy=zlib_ng.Z_RLE)

# Photographs want prediction, and then gain nothing from searching for repeats.
# Text and flat art repeat best unfiltered. A sample of each image decides.
COMPRESSIONS = {
    "fast": (_Recipe(True, _QUICK), _Recipe(False, _QUICK)),
    "small": (_Recipe(True, _RUN_LENGTH), _Recipe(True, _THOROUGH), _Recipe(False, _THOROUGH)),
}


def write_png(pixels: Pixels, compression: str = "fast") -> Iterator[bytes]:
    height, width, channels = pixels.shape
    recipe = _best_recipe(pixels, COMPRESSIONS[compression])
    header = struct.pack(">IIBBBBB", width, height, 8, _COLOUR_TYPES[channels], 0, 0, 0)
    yield SIGNATURE + chunk(b"IHDR", header)
    compressor = recipe.compressor()
    step = max(1, _BAND_BYTES // (width * channels))
    for top in range(0, height, step):
        bottom = min(top + step, height)
        data = compressor.compress(filter_rows(pixels, top, bottom, recipe.predict))
        if bottom == height:
            data += compressor.flush()
        if data:
            yield chunk(b"IDAT", data)
    yield chunk(b"IEND", b"")


def _best_recipe(pixels: Pixels, recipes: Sequence[_Recipe]) -> _Recipe:
    height = len(pixels)
    # About a twelfth of a small image, and no more of a large one.
    rows = max(2, min(_SAMPLE_BAND_BYTES // pixels[0].nbytes, height // (12 * _SAMPLE_BANDS)))
    tops = {height * (2 * band + 1) // (2 * _SAMPLE_BANDS) for band in range(_SAMPLE_BANDS)}
    samples = {
        predict: b"".join(
            filter_rows(pixels, top, min(top + rows, height), predict) for top in sorted(tops)
        )
        for predict in (True, False)
    }

    def sample_size(recipe: _Recipe) -> int:
        compressor = recipe.compressor()
        return len(compressor.compress(samples[recipe.predict])) + len(compressor.flush())

    return min(recipes, key=sample_size)
