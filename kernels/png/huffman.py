"""Writes a zlib stream that consists of literals alone, under one Huffman code.

Filtered photographs have no repeats worth finding. The code is built from a sample, so it covers
every byte value, and the stream is a single block.
"""

from collections.abc import Iterable, Iterator
from functools import cache
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from kernels.png.reference import Bits
from kernels.png.rows import EXTENSION
from kernels.samples import Pixels

LONGEST_CODE = 14
ADLER_MODULUS = 65521

_END_OF_BLOCK = 256
_LENGTH_ORDER = (16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15)
# Deflate sends a code's highest bit first.
_REVERSED_DIGITS = bytes.maketrans(bytes(range(16)), b"084c2a6e195d3b7f")


class Packed(NamedTuple):
    data: bytes
    waiting: Bits
    adler: int


class Packer(Protocol):
    def __call__(self, before: Packed, /) -> Packed:
        """Filter and pack one band, carrying on from the one before."""


class Code:
    """A Huffman code that is built from a sample. It needs the C extension."""

    def __init__(self, sample: Pixels) -> None:
        assert EXTENSION
        self.table = np.empty((2, _END_OF_BLOCK + 1), np.uint32)
        """The first row holds the codes, and the second their lengths."""
        self.bytes_per_byte: float = EXTENSION.build_code(sample, self.table) / 8 / len(sample)

    def stream(self, bands: Iterable[Packer]) -> Iterator[bytes]:
        packed = Packed(*_whole_bytes(_header(self.table[1])), adler=1)
        yield packed.data
        for band in bands:
            packed = band(packed)
            yield packed.data
        end = _joined(packed.waiting, Bits(*self.table[:, _END_OF_BLOCK].tolist()))
        yield end.value.to_bytes(-(-end.length // 8), "little") + packed.adler.to_bytes(4)


def appended(before: Packed, band: Packed, filtered_bytes: int) -> Packed:
    """Return what packing the band after `before` gives, from the band packed by itself."""
    (high, low), (own_high, own_low) = divmod(before.adler, 1 << 16), divmod(band.adler, 1 << 16)
    high = (high + own_high + filtered_bytes * (low - 1)) % ADLER_MODULUS
    adler = high << 16 | (low + own_low - 1) % ADLER_MODULUS
    value, shift = before.waiting
    if not shift:
        return band._replace(adler=adler)
    size, bits = divmod(8 * len(band.data) + band.waiting.length + shift, 8)
    words = np.zeros(size // 8 + 2, "<u8")
    own = words[1:].view(np.uint8)
    own[: len(band.data)] = np.frombuffer(band.data, np.uint8)
    own[len(band.data)] = band.waiting.value
    words[0] = value << 64 - shift
    moved = (words[1:] << shift | words[:-1] >> 64 - shift).view(np.uint8)
    return Packed(moved[:size].tobytes(), Bits(int(moved[size]), bits), adler)


def _header(lengths: NDArray[np.uint32]) -> Bits:
    # Two unused distance codes follow, since some inflaters refuse a block with none.
    digits = (lengths.astype(np.uint8).tobytes() + b"\1\1").translate(_REVERSED_DIGITS)
    return _joined(_opening(), Bits(int(digits[::-1], 16), 4 * len(digits)))


@cache
def _opening() -> Bits:
    """Return zlib's header and the start of a final, dynamic block with four-bit code lengths."""
    fields = [Bits(0x0178, 16), Bits(1, 1), Bits(2, 2), Bits(0, 5), Bits(1, 5), Bits(15, 4)]
    return _joined(*fields, *(Bits(4 if symbol < 16 else 0, 3) for symbol in _LENGTH_ORDER))


def _joined(*fields: Bits) -> Bits:
    value = length = 0
    for field in fields:
        value, length = value | field.value << length, length + field.length
    return Bits(value, length)


def _whole_bytes(bits: Bits) -> tuple[bytes, Bits]:
    data = bits.value.to_bytes(bits.length // 8 + 1, "little")
    return data[:-1], Bits(data[-1], bits.length % 8)
