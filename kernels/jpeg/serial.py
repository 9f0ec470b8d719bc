"""Decodes Huffman data one symbol after another, as the reference and as `survey`'s fallback."""

import re
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels.jpeg import markers
from kernels.jpeg.scan import Scan

LARGEST_DC_SIZE, LARGEST_AC_SIZE = 11, 10

_ANY_MARKER = re.compile(rb"\xff[^\0\xff]")
_FIRST_RESTART = 0xD0
_SIXTEEN_ZEROS, _INVALID = 0xF0, -1


class Survey(NamedTuple):
    mcus: int
    """The number of complete MCUs from the start."""
    ran_out: bool
    """Whether MCUs are missing because the data ended, and not because it was invalid."""
    end: int
    """The offset, in the scan's data, of the marker that follows the last stretch read."""
    spare: int
    """The bytes of that stretch that no MCU needed."""


def survey(scan: Scan) -> Survey:
    return _walk(scan, None)


def coefficients(scan: Scan) -> NDArray[np.int16]:
    """Return a row in zigzag order for each block, in the file's order, or raise ValueError."""
    blocks: list[list[int]] = []
    if _walk(scan, blocks).mcus < scan.mcus:
        raise ValueError("the scan is not whole")
    return np.array(blocks, np.int64).astype(np.int16)


def _walk(scan: Scan, blocks: list[list[int]] | None) -> Survey:
    codes = [(_codes(c.dc, is_dc=True), _codes(c.ac, is_dc=False)) for c in scan.components]
    mcus = end = 0
    for data, end in _stretches(scan.data):
        bits, dc_levels = _BitReader(data), [0] * len(codes)
        for _ in range(min(scan.interval, scan.mcus - mcus)):
            for component in scan.block_components:
                block = _block(bits, *codes[component])
                if block is None or bits.left < 0:
                    return Survey(mcus, bits.left < 0, end, 0)
                block[0] = dc_levels[component] = dc_levels[component] + block[0]
                if blocks is not None:
                    blocks.append(block)
            mcus += 1
        if mcus == scan.mcus:
            return Survey(mcus, False, end, bits.left // 8)
    return Survey(mcus, True, end, 0)


def _stretches(data: memoryview) -> Iterator[tuple[bytes, int]]:
    """Yield the unstuffed bytes between restart markers, while those come in their order."""
    start = 0
    for number in range(len(data) + 1):
        found = markers.search(_ANY_MARKER, data, start)
        end = len(data) if found is None else found
        yield re.sub(rb"\xff+(\0?)", _unstuffed, data[start:end]), end
        if found is None or data[end + 1] != _FIRST_RESTART + number % 8:
            return
        start = end + 2


def _unstuffed(match: re.Match[bytes]) -> bytes:
    return b"\xff" if match[1] else b""


class _BitReader:
    """Reads a stream's bits. Beyond the end it reads zeros, and `left` turns negative."""

    def __init__(self, data: bytes) -> None:
        self._data, self._position = data + bytes(256), 0
        self._end = 8 * len(data)

    @property
    def left(self) -> int:
        return self._end - self._position

    def peek(self) -> int:
        byte, bit = divmod(self._position, 8)
        return int.from_bytes(self._data[byte : byte + 3]) >> 8 - bit & 0xFFFF

    def take(self, count: int) -> int:
        value = self.peek() >> 16 - count
        self._position += count
        return value

    def symbol(self, codes: list[tuple[int, int]]) -> int:
        length, symbol = codes[self.peek()]
        self._position += length
        return symbol

    def number(self, size: int) -> int:
        value = self.take(size)
        return value if size == 0 or value >> size - 1 else value - (1 << size) + 1


def _block(
    bits: _BitReader, dc: list[tuple[int, int]], ac: list[tuple[int, int]]
) -> list[int] | None:
    size = bits.symbol(dc)
    if size == _INVALID:
        return None
    block = [bits.number(size)]
    while len(block) < 64:
        symbol = bits.symbol(ac)
        zeros, size = divmod(symbol, 16)
        if symbol == _INVALID:
            return None
        if size == 0 and symbol != _SIXTEEN_ZEROS:
            return block + [0] * (64 - len(block))
        block += [0] * zeros + [bits.number(size)]
    return block if len(block) == 64 else None


@lru_cache(4)
def _codes(table: bytes, is_dc: bool) -> list[tuple[int, int]]:
    """Return the code's length and symbol for every value of the next 16 bits."""
    lengths = (index + 1 for index, count in enumerate(table[:16]) for _ in range(count))
    codes = []
    for length, symbol in zip(lengths, table[16:], strict=True):
        is_valid = symbol <= LARGEST_DC_SIZE if is_dc else symbol % 16 <= LARGEST_AC_SIZE
        codes += [(length, symbol) if is_valid else (16, _INVALID)] * (1 << 16 - length)
    return codes + [(16, _INVALID)] * ((1 << 16) - len(codes))
