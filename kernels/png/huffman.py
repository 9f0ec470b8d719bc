"""A zlib stream of literals alone, under one Huffman code.

Filtered photographs have no repeats worth finding. The code comes from a sample, so every byte
has one, and the stream is a single block.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from kernels.png.reference import Bits
from kernels.samples import Pixels

LONGEST_CODE = 14
ADLER_MODULUS = 65521

_END_OF_BLOCK = 256
_LENGTH_ORDER = (16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15)
_REVERSED = np.array([int(f"{byte:08b}"[::-1], 2) for byte in range(256)], np.uint32)


class Packed(NamedTuple):
    data: bytes
    waiting: Bits
    adler: int


class Packer(Protocol):
    def __call__(self, table: NDArray[np.uint32], before: Packed, /) -> Packed:
        """Filters and packs one band, carrying on from the one before."""


class Code:
    def __init__(self, sample: Pixels) -> None:
        counts = np.bincount(sample, minlength=_END_OF_BLOCK + 1)
        self._lengths = _limited_lengths(counts)
        self.bytes_per_byte = float(counts @ self._lengths) / 8 / len(sample)

    def stream(self, bands: Iterable[Packer]) -> Iterator[bytes]:
        table = np.stack([_canonical_codes(self._lengths), self._lengths]).astype(np.uint32)
        packed = Packed(*_whole_bytes(_header(self._lengths)), adler=1)
        yield packed.data
        for band in bands:
            packed = band(table, packed)
            yield packed.data
        end = _joined(packed.waiting, Bits(*table[:, _END_OF_BLOCK].tolist()))
        yield end.value.to_bytes(-(-end.length // 8), "little") + packed.adler.to_bytes(4)


def _limited_lengths(counts: NDArray[np.int64]) -> NDArray[np.int64]:
    """Raising the rarest counts costs next to nothing, and shortens the longest codes."""
    floor = int(counts.sum() >> LONGEST_CODE - 1) + 1
    order = np.argsort(counts, kind="stable")
    while True:
        depths = _depths(np.maximum(counts[order], floor).tolist())
        if depths[0] <= LONGEST_CODE:
            lengths = np.empty_like(counts)
            lengths[order] = depths
            return lengths
        floor *= 2


def _depths(weights: list[int]) -> list[int]:
    """Huffman's algorithm on ascending weights. Joined nodes also ascend, so it needs no heap."""
    leaves, never = len(weights), 1 << 62
    weights = weights + [never] * leaves
    parents, leaf, node = [0] * (2 * leaves), 0, leaves + 1
    for parent in range(leaves + 1, 2 * leaves):
        total = 0
        for _ in 0, 1:
            if weights[leaf] <= weights[node]:
                child, leaf = leaf, leaf + 1
            else:
                child, node = node, node + 1
            total += weights[child]
            parents[child] = parent
        weights[parent] = total
    depths = [0] * (2 * leaves)
    for child in range(2 * leaves - 2, -1, -1):
        depths[child] = depths[parents[child]] + 1
    return depths[:leaves]


def _canonical_codes(lengths: NDArray[np.int64]) -> NDArray[np.uint32]:
    """Reversed, as deflate sends a code's highest bit first."""
    order = np.argsort(lengths, kind="stable")
    shares = 1 << 16 - lengths[order]
    starts = np.empty_like(lengths)
    starts[order] = np.cumsum(shares) - shares
    codes: NDArray[np.uint32] = _REVERSED[starts >> 8] | _REVERSED[starts & 255] << 8
    return codes


def _header(lengths: NDArray[np.int64]) -> Bits:
    """zlib's two bytes, then a last, dynamic block's. Each length is spelt in four bits."""
    fields = [Bits(0x0178, 16), Bits(1, 1), Bits(2, 2), Bits(0, 5), Bits(1, 5), Bits(15, 4)]
    fields += [Bits(4 if symbol < 16 else 0, 3) for symbol in _LENGTH_ORDER]
    # Two unused distance codes follow, since some inflaters refuse a block with none.
    digits = _REVERSED[[*lengths, 1, 1, 0]] >> 4
    spelt = (digits[0::2] | digits[1::2] << 4).astype(np.uint8).tobytes()
    return _joined(*fields, Bits(int.from_bytes(spelt, "little"), 4 * (len(digits) - 1)))


def _joined(*fields: Bits) -> Bits:
    value = length = 0
    for field in fields:
        value, length = value | field.value << length, length + field.length
    return Bits(value, length)


def _whole_bytes(bits: Bits) -> tuple[bytes, Bits]:
    data = bits.value.to_bytes(bits.length // 8 + 1, "little")
    return data[:-1], Bits(data[-1], bits.length % 8)
