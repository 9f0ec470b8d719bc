"""Builds the low-pass transform's integer matrices for C and CUDA, and the header for C."""

import struct
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels.jpeg.scan import Component, Scan, Window, shrunk
from kernels.resample.filters import Reals

FIRST_SHIFT, SECOND_SHIFT = 10, 16
"""The matrices have 13 fraction bits each, and three are kept between the passes."""

ZIGZAG = (
    np.argsort([(v + u) * 8 + (v if (v + u) % 2 else u) for v in range(8) for u in range(8)])
    .argsort()
    .reshape(8, 8)
)
"""The index in a block of each vertical and horizontal frequency."""

# These mirror the structs of jpeg.h, field for field.
_SIZES = struct.Struct("9i")
_COMPONENT = struct.Struct("2i272s272s64H392s392s")
_MAX_COMPONENTS = 4


class Basis(NamedTuple):
    """One axis of a component's transform."""

    matrices: NDArray[np.int16]
    """The indexes are the kind of block (whole, last or first), the sample and the frequency."""
    first: int
    last: int
    """The blocks that the window's edges cut, or -1."""

    def packed(self) -> bytes:
        return self.matrices.tobytes() + struct.pack("2i", self.first, self.last)


def packed_header(scan: Scan, window: Window | None = None) -> bytes:
    window = window or Window.whole(scan)
    shrink, region = 1 if window.is_averaged else window.shrink, window[1:5]
    sizes = scan.width, scan.height, shrink, scan.restart_interval, len(scan.components)
    parts = [_SIZES.pack(*sizes, *region)]
    for own in scan.components:
        axes = [axis.packed() for axis in bases(scan, own, window)] if shrink > 1 else _NO_BASES
        parts.append(_COMPONENT.pack(own.across, own.down, own.dc, own.ac, *own.quantisers, *axes))
    return b"".join(parts).ljust(_SIZES.size + _MAX_COMPONENTS * _COMPONENT.size, b"\0")


_NO_BASES = [Basis(np.zeros((3, 8, 8), np.int16), -1, -1).packed()] * 2


def samples_in(scan: Scan, component: Component) -> tuple[int, int]:
    """Return a component's width and height as it is stored, without the blocks' padding."""
    across, down = scan.mcu_size
    width, height = scan.width * 8 * component.across, scan.height * 8 * component.down
    return shrunk(width, across), shrunk(height, down)


def block_size(scan: Scan, component: Component, shrink: int) -> tuple[int, int]:
    """Return the pixels of the result that one of a component's blocks covers."""
    across, down = scan.mcu_size
    return across // component.across // shrink, down // component.down // shrink


def bases(scan: Scan, component: Component, window: Window) -> list[Basis]:
    """Return the horizontal and the vertical basis."""
    found = []
    for size, factor, mcu_length, start, end in zip(
        block_size(scan, component, window.shrink),
        (component.across, component.down),
        scan.mcu_size,
        (window.left, window.top),
        (window.right, window.bottom),
        strict=True,
    ):
        first, hidden = divmod(start * 8 * factor // mcu_length, 8)
        last, visible = divmod(-(-end * 8 * factor // mcu_length), 8)
        matrices = _matrices(size, hidden, visible)
        found.append(Basis(matrices, first if hidden else -1, last if visible else -1))
    return found


@cache
def _matrices(size: int, hidden: int, visible: int) -> NDArray[np.int16]:
    """Return matrices that replace the samples beyond an edge with the nearest cell's mean.

    Those samples are cropped content, or garbage that some phones leave there.
    """
    whole, cell = np.zeros((8, 8)), 8 // size
    whole[:size, :size] = _cosines(size)
    last, first = np.eye(8), np.eye(8)
    if visible:
        last[visible:] = last[(visible - 1) // cell * cell : visible].mean(axis=0)
    first[:hidden] = first[hidden : (hidden // cell + 1) * cell].mean(axis=0)
    # This avoids BLAS, which takes 32 MB at its first use.
    steps = ((whole, _cosines(8), extend, _cosines(8)) for extend in (last, first))
    edges = (np.einsum("sf,af,ab,bg->sg", *each) for each in steps)
    return np.asarray(np.rint(np.stack([whole, *edges]) * (1 << 13)), np.int16)


def _cosines(size: int) -> Reals:
    """Return a block's lowest frequencies, sampled at the centres of `size` equal cells."""
    cells, frequencies = np.arange(size)[:, None] + 0.5, np.arange(size)
    return np.cos(np.pi * cells * frequencies / size) / np.where(frequencies, 2, 8**0.5)
