"""Inflates a PNG's pixel data in pieces that stay in cache, and unfilters each as it comes."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
from isal import isal_zlib
from zlib_ng import zlib_ng

from kernels import parallel
from kernels.png import rows
from kernels.samples import Pixels

MIN_OVERLAPPED_BYTES, OVERLAPPED_BAND_BYTES = 2 << 20, 512 << 10

_INPUT_BYTES = 64 << 10
_BAND_BYTES = 256 << 10
# NumPy takes a step for each diagonal of a band, so it wants few bands.
_NUMPY_BAND_BYTES = 8 << 20
_MIN_BAND_ROWS = 8
_MAX_SURPLUS_BYTES = 1 << 20
# ISA-L is the quicker at literals, and zlib-ng at the long repeats of flat art.
_FLAT_RATIO = 12


def band_bytes() -> int:
    return _BAND_BYTES if rows.EXTENSION else _NUMPY_BAND_BYTES


def read_passes(
    compressed: Sequence[memoryview],
    shapes: Sequence[tuple[int, int]],
    step: int,
    verify: bool,
    checkpoint: Callable[[], None] = lambda: None,
) -> Iterator[Pixels]:
    """Yield the bytes of each pass, whose shape is (rows, bytes in a row), or raise ValueError.

    Only with `verify` must the zlib stream end, and with the right checksum. `checkpoint` may raise
    to stop a stream that takes long for its rows, as one of empty blocks does.
    """
    flat = sum(count * length for count, length in shapes) > _FLAT_RATIO * sum(map(len, compressed))
    stream = _Stream(_regrouped(compressed, checkpoint), flat, verify)
    for count, length in shapes:
        image = np.empty((count, length), np.uint8)
        # Flat art inflates faster than its bytes could move from one core to another.
        overlaps = (
            not flat and image.nbytes > MIN_OVERLAPPED_BYTES and parallel.available_threads() > 1
        )
        nbytes = max(band_bytes(), OVERLAPPED_BAND_BYTES * overlaps)
        band = -(-nbytes // (length * _MIN_BAND_ROWS)) * _MIN_BAND_ROWS
        inflated = _inflated_bands(stream, count, band, 1 + length)
        if overlaps:  # An idle core inflates while this one unfilters.
            inflated = parallel.map_pieces(lambda piece: piece, inflated)
        for top, filtered in inflated:
            rows.unfilter_rows(filtered, image, top, step)
        yield image
    if verify and (len(stream.read(_MAX_SURPLUS_BYTES + 1)) > _MAX_SURPLUS_BYTES or stream.is_open):
        raise ValueError("its pixel data fails its checksums")


def _inflated_bands(
    stream: "_Stream", count: int, band: int, row_bytes: int
) -> Iterator[tuple[int, Pixels]]:
    for top in range(0, count, band):
        height = min(band, count - top)
        data = stream.read(height * row_bytes)
        if len(data) < height * row_bytes:
            raise ValueError("its pixel data ends early")
        yield top, np.frombuffer(data, np.uint8).reshape(height, -1)


class _Stream:
    def __init__(self, pieces: Iterator[bytes], flat: bool, verify: bool) -> None:
        self._pieces = pieces
        self._pending = next(self._pieces, b"")
        header = int.from_bytes(self._pending[:2])
        if header & 0x8F20 != 0x0800 or header % 31:
            raise ValueError("its pixel data is no zlib stream")
        if not verify:
            self._pending = self._pending[2:]
        library = zlib_ng if flat or verify else isal_zlib
        self._inflater = library.decompressobj(15 if verify else -15)

    @property
    def is_open(self) -> bool:
        return not self._inflater.eof

    def read(self, nbytes: int) -> bytes:
        """Return that many bytes, or fewer at the end of the stream."""
        parts = []
        while nbytes and self.is_open:
            try:
                parts.append(self._inflater.decompress(self._pending, nbytes))
            except (zlib_ng.error, isal_zlib.error):  # type: ignore[misc]  # stubs declare instances
                raise ValueError("its pixel data cannot be inflated") from None
            nbytes -= len(parts[-1])
            self._pending = self._inflater.unconsumed_tail
            if nbytes and not self._pending:
                self._pending = next(self._pieces, b"")
                if not self._pending:
                    break
        return b"".join(parts)


def _regrouped(chunks: Iterable[memoryview], checkpoint: Callable[[], None]) -> Iterator[bytes]:
    """Yield even pieces, as an inflater copies what it leaves unread, and calls are costly."""
    group, size = [], 0
    for data in chunks:
        for start in range(0, len(data), _INPUT_BYTES):
            group.append(data[start : start + _INPUT_BYTES])
            size += len(group[-1])
            if size >= _INPUT_BYTES:
                checkpoint()
                yield b"".join(group)
                group, size = [], 0
    yield b"".join(group)
