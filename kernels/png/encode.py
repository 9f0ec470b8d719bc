"""Launches the kernels of encode.cu. They give the CPU's stream, byte for byte."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from numpy.typing import NDArray

from kernels.bands import bands
from kernels.device import prefix
from kernels.device.queue import AnyImage, DeviceImage, Program, Queue, Transfer, download
from kernels.png.huffman import ADLER_MODULUS, LONGEST_CODE, Packed, Packer
from kernels.png.reference import Bits
from kernels.png.write import HostRaster
from kernels.samples import Pixels

BAND_BYTES = 7 << 20
"""A band has at most 65,536 chunks, so that their parts of Adler's sums add up within 32 bits."""

_POINTERS = "pixels codes filters filtered sums packed"
_NUMBERS = "rows row_bytes step has_above byte_count waiting_value waiting_bits"
PROGRAM = Program.beside(
    __file__,
    ("choose_filters", "apply_filters", "count_bits", "pack_bits"),
    [*((name, "u8") for name in _POINTERS.split()), *((name, "i4") for name in _NUMBERS.split())],
)
_CHUNK_BYTES = 128
_USUAL_SURPLUS = 1.08


class DeviceRaster:
    """A `Raster` that is compressed on the GPU, if Huffman codes alone suffice for it."""

    def __init__(
        self,
        queue: Queue,
        image: AnyImage,
        on_packing: Callable[[], None] = lambda: None,
        band_bytes: int = BAND_BYTES,
    ) -> None:
        self._queue, self._image, self._on_packing = queue, image, on_packing
        self.shape, self._band_bytes = image.shape, band_bytes

    def excerpts(self, tops: range, rows: int) -> Pixels:
        image = self._image
        if not isinstance(image, DeviceImage):
            return HostRaster(image).excerpts(tops, rows)
        result, stride = np.empty((len(tops), rows, *self.shape[1:]), np.uint8), image.strides[0]
        address = image.address + tops.start * stride
        self._queue.download(Transfer(address, result, tops.step * stride))
        return result

    def whole(self) -> Pixels:
        image = self._image
        return download(self._queue, [image])[0] if isinstance(image, DeviceImage) else image

    def packers(self, table: NDArray[np.uint32]) -> Iterator[Packer]:
        image = DeviceImage.of(self._queue, self._image)
        self._on_packing()
        return (
            partial(_pack, self._queue, image, band.start, band.stop, table)
            for band in bands(self.shape[1] * self.shape[2], self.shape[0], self._band_bytes)
        )


def _pack(
    queue: Queue,
    image: DeviceImage,
    top: int,
    bottom: int,
    table: NDArray[np.uint32],
    before: Packed,
) -> Packed:
    rows, row_bytes = bottom - top, image.strides[0]
    nbytes = rows * (1 + row_bytes)
    chunks = -(-nbytes // _CHUNK_BYTES)
    held = {
        "codes": queue.upload(table[0] << 4 | table[1]),
        "filters": queue.allocate(rows),
        "filtered": queue.allocate(chunks * _CHUNK_BYTES),
        "sums": prefix.allocate_items(queue, chunks),
        "packed": queue.allocate(nbytes * LONGEST_CODE // 8 + 8),
    }
    params = PROGRAM.params(
        **{name: buffer.ptr for name, buffer in held.items()},
        pixels=image.address + top * row_bytes,
        rows=rows,
        row_bytes=row_bytes,
        step=image.shape[2],
        has_above=top > 0,
        byte_count=nbytes,
        waiting_value=before.waiting.value,
        waiting_bits=before.waiting.length,
    )
    queue.launch("choose_filters", rows, params)
    queue.launch("apply_filters", -(-nbytes // 4), params)
    queue.launch("count_bits", chunks, params)
    prefix.sum_in_place(queue, held["sums"], chunks)
    queue.launch("pack_bits", chunks, params)

    # Downloading the expected length together with the totals saves a wait.
    totals, room = np.empty(4, np.uint32), np.empty(nbytes * LONGEST_CODE // 8 + 2, np.uint8)
    expected = room[: 1 + int(_USUAL_SURPLUS * nbytes * (table[1] * 0.5 ** table[1]).sum() / 8)]
    queue.download(
        Transfer(held["sums"].ptr + chunks * prefix.QUAD_BYTES, totals),
        Transfer(held["packed"].ptr, expected),
    )
    bits, total, weighted, _ = totals.tolist()
    # The slice bounds it, as a faulty device may have counted anything.
    packed = room[: bits // 8 + 1]
    if len(packed) > len(expected):
        queue.download(Transfer(held["packed"].ptr + len(expected), packed[len(expected) :]))
    high, low = divmod(before.adler, 1 << 16)
    adler = (high + nbytes * low + weighted) % ADLER_MODULUS << 16 | (low + total) % ADLER_MODULUS
    return Packed(packed[:-1].tobytes(), Bits(int(packed[-1]) % (1 << bits % 8), bits % 8), adler)
