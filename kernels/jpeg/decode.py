"""Launches the kernels of decode.cu. The C extension unstuffs the data and builds the tables."""

import numpy as np
from numpy.typing import NDArray

from kernels.device import prefix
from kernels.device.queue import Buffer, DeviceImage, Program, Queue, Record
from kernels.jpeg import native, tables
from kernels.jpeg.scan import Scan, Window, shrunk

PIECE_BYTES = 512
ROUNDS_AT_ONCE, MOST_ROUNDS = 12, 48
"""A round in which nothing moves costs next to nothing, and a wait costs much more."""

_POINTERS = "data codes pieces entries exits sums blocks planes result flags"
_NUMBERS = """piece_count round luma_blocks mcu_blocks mcu_columns stretch_blocks block_count
components width height halved_across halved_down"""
PROGRAM = Program.beside(
    __file__,
    ("settle", "write_coefficients", "transform_low_pass", "transform_accurate", "join_planes"),
    [*((name, "u8") for name in _POINTERS.split()), *((name, "i4") for name in _NUMBERS.split())],
)
_PLANE = np.dtype(
    [
        ("bases", "V392", 2),
        ("quantisers", "u2", 64),
        ("samples", "u8"),
        ("sizes", "i4", 10),
    ]
)
_STATE_BYTES, _BLOCK_BYTES = 8, 128
_MOST_BYTES = 1 << 28  # so that a bit's place fits 32 bits
_SMALLEST_BLOCK_BITS = 2


def decode(queue: Queue, scan: Scan, window: Window) -> DeviceImage | None:
    """None for an anomaly, or for a stream that does not settle. Both are the CPU's to judge."""
    shrink, blocks = window.shrink, scan.mcus * len(scan.block_components)
    is_plausible = blocks * _SMALLEST_BLOCK_BITS // 8 <= len(scan.data) < _MOST_BYTES
    found = native.stretches(scan) if is_plausible else None
    if found is None:
        return None
    pieces, flags = _pieces(found.ends), np.zeros(1 + MOST_ROUNDS, np.int32)
    count, luma = len(pieces) - 1, scan.components[0]
    height, width = shrunk(scan.height, shrink), shrunk(scan.width, shrink)
    codes_key = tuple((component.dc, component.ac) for component in scan.components)
    held = {
        "data": queue.upload(found.data),
        "codes": queue.resident(codes_key, lambda: native.lookup_tables(scan)),
        "pieces": queue.upload(pieces),
        "flags": queue.upload(flags),
        "entries": queue.allocate(count * _STATE_BYTES),
        "exits": queue.allocate(2 * count * _STATE_BYTES),
        "sums": prefix.allocate_items(queue, count),
    }
    job = PROGRAM.job(
        **{name: buffer.ptr for name, buffer in held.items()},
        piece_count=count,
        luma_blocks=luma.across * luma.down,
        mcu_blocks=len(scan.block_components),
        mcu_columns=scan.mcu_grid[0],
        stretch_blocks=scan.interval * len(scan.block_components),
        block_count=blocks,
        components=len(scan.components),
        width=width,
        height=height,
        halved_across=shrink == 1 and luma.across == 2,
        halved_down=shrink == 1 and luma.down == 2,
    )
    if not _settles(queue, job, flags):
        return None
    prefix.sum_in_place(queue, held["sums"], count)
    coefficients, planes = queue.allocate(blocks * _BLOCK_BYTES), _planes(queue, scan, window)
    quads = -(-width * height // 4)
    result = queue.allocate(4 * quads * len(scan.components))
    job["blocks"], job["planes"], job["result"] = coefficients.ptr, planes[-1].ptr, result.ptr
    queue.launch("write_coefficients", count, job)
    queue.launch("transform_accurate" if shrink == 1 else "transform_low_pass", blocks, job)
    queue.launch("join_planes", quads, job)
    queue.download((held["flags"].ptr, flags[:1]))
    whole = DeviceImage.within(result, (height, width, len(scan.components)))
    return None if flags[0] else whole[window.cells]


def _settles(queue: Queue, job: Record, flags: NDArray[np.int32]) -> bool:
    for done in range(ROUNDS_AT_ONCE, MOST_ROUNDS + 1, ROUNDS_AT_ONCE):
        for job["round"] in range(done - ROUNDS_AT_ONCE, done):
            queue.launch("settle", int(job["piece_count"]), job)
        queue.download((int(job["flags"]), flags))
        if not flags[done]:
            return True
    return False


def _pieces(ends: NDArray[np.uint32]) -> NDArray[np.uint32]:
    """A row for each piece, and one for the end. Even an empty stretch has a piece."""
    starts = np.concatenate([[0], ends]).astype(np.int64)
    counts = np.append(np.maximum(-(-np.diff(starts) // PIECE_BYTES), 1), 1)
    stretches = np.arange(len(counts)).repeat(counts)
    firsts = (np.cumsum(counts) - counts)[stretches]
    bits = 8 * (starts[stretches] + (np.arange(len(firsts)) - firsts) * PIECE_BYTES)
    return np.column_stack([bits, stretches, firsts]).astype(np.uint32)


def _planes(queue: Queue, scan: Scan, window: Window) -> list[Buffer]:
    """Room for each component's samples, and last, the table that describes them."""
    shrink = window.shrink
    described, buffers = np.zeros(len(scan.components), _PLANE), []
    for number, (plane, component) in enumerate(zip(described, scan.components, strict=True)):
        columns, rows = scan.mcu_grid[0] * component.across, scan.mcu_grid[1] * component.down
        size = (8, 8) if shrink == 1 else tables.block_size(scan, component, shrink)
        buffers.append(queue.allocate(columns * size[0] * rows * size[1]))
        first = scan.block_components.index(number)
        blocks = first * scan.mcus, columns, first, component.across, component.down
        plane["sizes"] = *blocks, *size, *tables.samples_in(scan, component), columns * size[0]
        plane["quantisers"], plane["samples"] = component.quantisers, buffers[-1].ptr
        if shrink > 1:
            plane["bases"] = [axis.packed() for axis in tables.bases(scan, component, window)]
    return [*buffers, queue.upload(described.view(np.uint8))]
