"""Computes the shrunk picture from a scan's coefficients, as the reference for C and CUDA."""

import numpy as np
from numpy.typing import NDArray

from kernels.jpeg import tables
from kernels.jpeg.scan import Scan, Window
from kernels.samples import Pixels

_TO_RGB = np.array([[65536, 0, 91881], [65536, -22554, -46802], [65536, 116130, 0]])


def pixels(scan: Scan, coefficients: NDArray[np.int16], window: Window) -> Pixels:
    planes = np.dstack([_plane(scan, coefficients, n, window) for n in range(len(scan.components))])
    planes = planes[window.cells]
    if len(scan.components) == 3:
        planes = ((planes - np.array([0, 128, 128])) @ _TO_RGB.T + 32768) >> 16
    return np.asarray(planes.clip(0, 255), np.uint8)


def _plane(
    scan: Scan, coefficients: NDArray[np.int16], number: int, window: Window
) -> NDArray[np.int64]:
    component, (columns, rows) = scan.components[number], scan.mcu_grid
    own = coefficients.reshape(scan.mcus, -1, 64)[:, np.equal(scan.block_components, number)]
    scaled = (own * np.array(component.quantisers)).astype(np.int16)[:, :, tables.ZIGZAG]
    blocks = scaled.reshape(rows, columns, component.down, component.across, 8, 8).swapaxes(1, 2)
    blocks = blocks.reshape(rows * component.down, columns * component.across, 8, 8)
    across, down = (
        _each_blocks_matrix(basis, count)[:, :size]
        for basis, count, size in zip(
            tables.bases(scan, component, window),
            blocks.shape[1::-1],
            tables.block_size(scan, component, window.shrink),
            strict=True,
        )
    )
    between = _rounded(np.einsum("ryv,rcvu->rcyu", down, blocks), tables.FIRST_SHIFT)
    sums = np.einsum("cxu,rcyu->rycx", across, between.clip(-32768, 32767))
    levels = (_rounded(sums, tables.SECOND_SHIFT) + 128).clip(0, 255)
    return levels.reshape(len(blocks) * down.shape[1], -1)


def _each_blocks_matrix(basis: tables.Basis, count: int) -> NDArray[np.int64]:
    blocks = np.arange(count)
    kinds = np.where(blocks == basis.last, 1, 2 * (blocks == basis.first))
    return basis.matrices[kinds].astype(np.int64)


def _rounded(sums: NDArray[np.int64], shift: int) -> NDArray[np.int64]:
    return (sums + (1 << shift - 1)) >> shift
