"""Launches the kernels of encode.cu. They give the CPU's stream, byte for byte."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from kernels.device import prefix
from kernels.device.queue import DeviceImage, Image, Program, Queue, download
from kernels.png.huffman import ADLER_MODULUS, LONGEST_CODE, Packed, Packer
from kernels.png.reference import SAMPLE_BYTES, Bits
from kernels.png.write import bands
from kernels.samples import Pixels

BAND_BYTES = 7 << 20
"""A band has at most 65,536 chunks, so that their parts of Adler's sums add up within 32 bits."""

_POINTERS = "pixels codes costs filters filtered sums packed"
_NUMBERS = "rows row_bytes step has_above byte_count waiting_value waiting_bits"
PROGRAM = Program.beside(
    __file__,
    ("cost_filters", "choose_filters", "apply_filters", "count_bits", "pack_bits"),
    [*((name, "u8") for name in _POINTERS.split()), *((name, "i4") for name in _NUMBERS.split())],
)
_CHUNK_BYTES = 128


class DeviceRaster:
    """A `Raster` that is packed on the device, if that is what its sample suggests."""

    def __init__(
        self, queue: Queue, image: Image, on_packing: Callable[[], None] = lambda: None
    ) -> None:
        self._queue, self._image, self._on_packing = queue, image, on_packing
        self.shape = image.shape

    def excerpts(self, spans: Sequence[slice]) -> list[Pixels]:
        image = self._image
        if isinstance(image, DeviceImage):
            return download(self._queue, [image[span, :] for span in spans])
        return [image[span] for span in spans]

    def whole(self) -> Pixels:
        return self.excerpts([slice(None)])[0]

    def packers(self) -> Iterator[Packer]:
        image = DeviceImage.of(self._queue, self._image)
        self._on_packing()
        return (partial(_pack, self._queue, image, *band) for band in bands(self.shape, BAND_BYTES))


def _pack(
    queue: Queue,
    image: DeviceImage,
    top: int,
    bottom: int,
    table: NDArray[np.uint32],
    before: Packed,
) -> Packed:
    rows, row_bytes = bottom - top, image.strides[0]
    nbytes, samplers = rows * (1 + row_bytes), rows * SAMPLE_BYTES // 4
    chunks = -(-nbytes // _CHUNK_BYTES)
    held = {
        "codes": queue.upload(table[0] << 4 | table[1]),
        "costs": queue.allocate(samplers * prefix.QUAD_BYTES),
        "filters": queue.allocate(rows),
        "filtered": queue.allocate(chunks * _CHUNK_BYTES),
        "sums": prefix.allocate_items(queue, chunks),
        "packed": queue.allocate(nbytes * LONGEST_CODE // 8 + 8),
    }
    job = PROGRAM.job(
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
    queue.launch("cost_filters", samplers, job)
    queue.launch("choose_filters", rows, job)
    queue.launch("apply_filters", -(-nbytes // 4), job)
    queue.launch("count_bits", chunks, job)
    prefix.sum_in_place(queue, held["sums"], chunks)
    queue.launch("pack_bits", chunks, job)

    totals = np.empty(4, np.uint32)
    queue.download((held["sums"].ptr + chunks * prefix.QUAD_BYTES, totals))
    bits, total, weighted, _ = totals.tolist()
    # Bounded, as a faulty device may have counted anything.
    packed = np.empty(min(bits, nbytes * LONGEST_CODE + 7) // 8 + 1, np.uint8)
    queue.download((held["packed"].ptr, packed))
    high, low = divmod(before.adler, 1 << 16)
    adler = (high + nbytes * low + weighted) % ADLER_MODULUS << 16 | (low + total) % ADLER_MODULUS
    return Packed(packed[:-1].tobytes(), Bits(int(packed[-1]) % (1 << bits % 8), bits % 8), adler)
