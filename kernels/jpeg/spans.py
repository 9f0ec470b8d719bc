"""Splits a scan's data for the GPU, at restart markers and at the edges of flat areas."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels.jpeg.native import Stretches
from kernels.jpeg.scan import Scan
from kernels.samples import Pixels

_MIN_CELL_BYTES, _MAX_CELL_BYTES = 128, 1024
_MCUS_A_CELL = 2
_MIN_FLAT_CELLS = 2


class Spans(NamedTuple):
    table: NDArray[np.uint32]
    """Each row is a `Span` of decode.cuh."""
    cell_bytes: int
    period_bytes: int
    """The length of eight flat MCUs."""


def spans_of(scan: Scan, found: Stretches) -> Spans:
    # A thread needs a few MCUs to resynchronise, however long they are.
    total = int(found.ends[-1])
    cell = min(
        max(1 << (_MCUS_A_CELL * total // scan.mcus).bit_length(), _MIN_CELL_BYTES),
        _MAX_CELL_BYTES,
    )
    tables = (
        table
        for own in scan.block_components
        for table in (scan.components[own].dc, scan.components[own].ac)
    )
    period = sum(map(_bits_of_zero, tables))
    edges = _flat_edges(found.data[:total], cell, period)
    if len(found.ends) == 1 and not len(edges):
        count = max(-(-total // cell), 1)
        table = [[0, 8 * total, 0, 0, 0, 0, 0], [8 * total, 8 * total, count, count, 1, count, 0]]
        return Spans(np.array(table, np.uint32), cell, period)
    starts = np.concatenate([[0], found.ends]).astype(np.int64)
    starts = np.concatenate([starts, np.setdiff1d(edges, starts)])
    order = np.argsort(starts, kind="stable")
    starts, begins_stretch = starts[order], order <= len(found.ends)
    stretches, is_flat = np.cumsum(begins_stretch) - 1, np.searchsorted(edges, starts, "right") % 2
    # Even an empty span has one cell.
    cells = np.append(np.maximum(-(-np.diff(starts) // cell), 1), 0)
    pieces = np.where(is_flat, 1, cells)
    first_pieces, first_cells = np.cumsum(pieces) - pieces, np.cumsum(cells) - cells
    stretch_ends = np.append(found.ends, total)[stretches]
    columns = 8 * starts, 8 * stretch_ends, first_pieces, first_cells, stretches
    rows = np.column_stack([*columns, first_pieces[begins_stretch][stretches], is_flat])
    return Spans(rows.astype(np.uint32), cell, period)


def _bits_of_zero(table: bytes) -> int:
    """Return the length of symbol 0's code, which means no difference, or the end of a block."""
    place = table.find(0, 16) - 16
    for length, count in enumerate(table[:16], 1):
        if (place := place - count) < 0:
            return length
    return 16


def _flat_edges(data: Pixels, cell: int, period: int) -> NDArray[np.int64]:
    """Return where each run of cells that repeat with that period starts, and where it ends."""
    count = max(len(data) - period, 0) // cell
    here, there = (data[start : start + count * cell].reshape(count, cell) for start in (0, period))
    step = _MIN_FLAT_CELLS  # A photograph is ruled out by a word from every other cell.
    hits = np.flatnonzero(here[::step, :8].view("u8") == there[::step, :8].view("u8")) * step
    if not len(hits):
        return hits
    near = (hits[:, None] + np.arange(1 - step, step)).ravel().clip(0, count - 1)
    is_flat = np.zeros(count + 2, bool)
    is_flat[near + 1] = (here[near] == there[near]).all(axis=1)
    runs = np.flatnonzero(np.diff(is_flat)).reshape(-1, 2)
    return runs[runs[:, 1] - runs[:, 0] >= _MIN_FLAT_CELLS].ravel() * cell
