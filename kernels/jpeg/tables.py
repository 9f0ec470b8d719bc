"""The low-pass transform as integer matrices, which C and CUDA share, and the header for C."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from kernels.jpeg.scan import Component, Scan
from kernels.resample.filters import Reals

FIRST_SHIFT, SECOND_SHIFT = 10, 16
"""The matrices have 13 fraction bits each, and three are kept between the passes."""

ZIGZAG = (
    np.argsort([(v + u) * 8 + (v if (v + u) % 2 else u) for v in range(8) for u in range(8)])
    .argsort()
    .reshape(8, 8)
)
"""[vertical frequency, horizontal frequency] -> the place in a block."""

# These mirror the structs of jpeg.h, field for field.
_COMPONENT = np.dtype(
    [
        ("across", "i4"),
        ("down", "i4"),
        ("dc", "S272"),
        ("ac", "S272"),
        ("quantisers", "u2", 64),
        ("horizontal", "i2", (2, 8, 8)),
        ("vertical", "i2", (2, 8, 8)),
    ]
)
_SIZES = ("width", "height", "shrink", "restart_interval", "component_count")
HEADER = np.dtype([*((name, "i4") for name in _SIZES), ("components", _COMPONENT, 4)])


def packed_header(scan: Scan, shrink: int = 1) -> bytes:
    """At full size, it has no matrices."""
    header = np.zeros((), HEADER)
    sizes = scan.width, scan.height, shrink, scan.restart_interval, len(scan.components)
    for name, size in zip(_SIZES, sizes, strict=True):
        header[name] = size
    for index, own in enumerate(scan.components):
        matrices = bases(scan, own, shrink) if shrink > 1 else (0, 0)
        header["components"][index] = (
            own.across,
            own.down,
            own.dc,
            own.ac,
            own.quantisers,
            *matrices,
        )
    return header.tobytes()


def samples_in(scan: Scan, component: Component) -> tuple[int, int]:
    """A component's width and height as it is stored, without the blocks' padding."""
    across, down = scan.mcu_size
    return -(-scan.width * 8 * component.across // across), -(
        -scan.height * 8 * component.down // down
    )


def block_size(scan: Scan, component: Component, shrink: int) -> tuple[int, int]:
    """The pixels of the result that one of a component's blocks covers."""
    across, down = scan.mcu_size
    return across // component.across // shrink, down // component.down // shrink


def bases(scan: Scan, component: Component, shrink: int) -> list[NDArray[np.int16]]:
    """Horizontal and vertical; each is [whole block or edge block, sample, frequency]."""
    sides = zip(block_size(scan, component, shrink), samples_in(scan, component), strict=True)
    return [_basis(size, samples % 8) for size, samples in sides]


@cache
def _basis(size: int, visible: int) -> NDArray[np.int16]:
    """Phones leave junk beyond the picture. The mean of the last visible cell replaces it."""
    whole = np.zeros((8, 8))
    whole[:size, :size] = _cosines(size)
    extend = np.eye(8)
    if visible:
        first = (visible - 1) // (8 // size) * (8 // size)
        extend[visible:] = extend[first:visible].mean(axis=0)
    edge = whole @ _cosines(8).T @ extend @ _cosines(8)
    return np.asarray(np.rint(np.stack([whole, edge]) * (1 << 13)), np.int16)


def _cosines(size: int) -> Reals:
    """A block's lowest frequencies, sampled at the centres of `size` equal cells."""
    cells, frequencies = np.arange(size)[:, None] + 0.5, np.arange(size)
    return np.cos(np.pi * cells * frequencies / size) / np.where(frequencies, 2, 8**0.5)
