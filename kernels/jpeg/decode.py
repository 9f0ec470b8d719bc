"""Launches entropy.cu and pixels.cu. The C extension unstuffs the data and builds the tables."""

import struct

import numpy as np

from kernels.device import prefix
from kernels.device.queue import Buffer, DeviceImage, Program, Queue, Transfer
from kernels.errors import KernelError
from kernels.jpeg import native, tables
from kernels.jpeg.scan import Scan, Window, shrunk
from kernels.jpeg.spans import spans_of

_POINTERS = "data codes spans guesses followed reaches entries sums blocks planes result flags"
_NUMBERS = """span_count piece_count cell_count cell_bits jump_bits luma_blocks mcu_blocks
mcu_columns stretch_blocks block_count components width height halved_across halved_down"""
_SETTLING = "guess", "follow", "resolve"
_FIELDS = [(name, "u8") for name in _POINTERS.split()] + [(name, "i4") for name in _NUMBERS.split()]
ENTROPY = Program.beside(__file__, (*_SETTLING, "write_coefficients"), _FIELDS, "entropy")
PIXELS = Program.beside(
    __file__, ("transform_low_pass", "transform_accurate", "join_planes"), _FIELDS, "pixels"
)
_PLANE = struct.Struct("392s392s64HQ10i")
_FLAGS_BYTES, _STATE_BYTES, _WALK_BYTES, _BLOCK_BYTES = 16, 8, 32, 128
_MAX_FOLLOWED = 32
_MAX_BYTES = 1 << 28  # With no more than this, a bit's position fits 32 bits.
_SMALLEST_BLOCK_BITS = 2


class UnsettledError(KernelError):
    """The threads did not resynchronise with the Huffman stream. The file may well be valid."""


def decode(queue: Queue, scan: Scan, window: Window) -> DeviceImage | None:
    """Decode a window of the picture, or return None for an anomaly that the CPU must examine."""
    shrink, blocks = window.shrink, scan.mcus * len(scan.block_components)
    is_plausible = blocks * _SMALLEST_BLOCK_BITS // 8 <= len(scan.data) < _MAX_BYTES
    found = native.stretches(scan, queue.host_bytes) if is_plausible else None
    if found is None:
        return None
    spans, luma = spans_of(scan, found), scan.components[0]
    samples, planes = _planes(queue, scan, window)
    pieces, cells = spans.table[-1, 2:4].tolist()
    height, width, channels = shrunk(scan.height, shrink), shrunk(scan.width, shrink), len(samples)
    shape = height, width, channels
    quads, codes_key = -(-width * height // 4), tuple((own.dc, own.ac) for own in scan.components)
    held = {
        "data": queue.upload(found.data),
        "codes": queue.resident(codes_key, lambda: native.lookup_tables(scan)),
        # The small tables cross in one copy.
        "flags": queue.upload(
            np.frombuffer(bytes(_FLAGS_BYTES) + planes + spans.table.tobytes(), "u1")
        ),
        "guesses": queue.allocate(pieces * _WALK_BYTES),
        "followed": queue.allocate(pieces * _MAX_FOLLOWED * _WALK_BYTES),
        "reaches": queue.allocate(pieces * 4),
        "entries": queue.allocate(pieces * _STATE_BYTES),
        "sums": prefix.allocate_items(queue, pieces),
        "blocks": queue.allocate(blocks * _BLOCK_BYTES),
        "result": queue.allocate(4 * quads * channels),
    }
    params = ENTROPY.params(
        **{name: buffer.ptr for name, buffer in held.items()},
        planes=held["flags"].ptr + _FLAGS_BYTES,
        spans=held["flags"].ptr + _FLAGS_BYTES + len(planes),
        span_count=len(spans.table) - 1,
        piece_count=pieces,
        cell_count=cells,
        cell_bits=8 * spans.cell_bytes,
        jump_bits=8 * spans.period_bytes,
        luma_blocks=luma.across * luma.down,
        mcu_blocks=len(scan.block_components),
        mcu_columns=scan.mcu_grid[0],
        stretch_blocks=scan.interval * len(scan.block_components),
        block_count=blocks,
        components=channels,
        width=width,
        height=height,
        halved_across=shrink == 1 and luma.across == 2,
        halved_down=shrink == 1 and luma.down == 2,
    )
    for kernel in _SETTLING:
        queue.launch(kernel, pieces, params)
    prefix.sum_in_place(queue, held["sums"], pieces)
    queue.launch("write_coefficients", cells, params)
    queue.launch("transform_accurate" if shrink == 1 else "transform_low_pass", blocks, params)
    queue.launch("join_planes", quads, params)
    queue.download(Transfer(held["flags"].ptr, flags := np.empty(2, np.int32)))
    has_anomaly, is_unsettled = flags.tolist()
    if is_unsettled:
        raise UnsettledError
    return None if has_anomaly else DeviceImage.within(held["result"], shape)[window.cells]


def _planes(queue: Queue, scan: Scan, window: Window) -> tuple[list[Buffer], bytes]:
    """Allocate each component's samples, and return them with the table that describes them."""
    buffers, described, is_shrunk = [], b"", window.shrink > 1
    for number, own in enumerate(scan.components):
        columns, rows = scan.mcu_grid[0] * own.across, scan.mcu_grid[1] * own.down
        size = tables.block_size(scan, own, window.shrink) if is_shrunk else (8, 8)
        buffers.append(queue.allocate(columns * size[0] * rows * size[1]))
        first = scan.block_components.index(number)
        bases = (
            [axis.packed() for axis in tables.bases(scan, own, window)] if is_shrunk else [b""] * 2
        )
        blocks = first * scan.mcus, columns, first, own.across, own.down
        sizes = *blocks, *size, *tables.samples_in(scan, own), columns * size[0]
        described += _PLANE.pack(*bases, *own.quantisers, buffers[-1].ptr, *sizes)
    return buffers, described
