"""The palette kernels in NumPy: the specification of the C, and its fallback.

Colours are rows of premultiplied RGBA. In a palette, those that are not opaque come first, and an
opaque colour takes only an opaque entry. Sums are rows of weighted R, G, B and A, and the weight.
"""

import numpy as np
from numpy.typing import NDArray

from kernels.samples import Pixels

Numbers = NDArray[np.int64]

_STEP = 4096
_FEW_PIXELS = 64
"""Each box counts this many extra pixels, so that small, distinct marks get their own colours."""


def nearest(colours: Pixels, palette: Pixels, indexes: Pixels) -> None:
    for start in range(0, len(colours), _STEP):
        part = colours[start : start + _STEP, None].astype(np.int32)
        distances = np.square(part - palette).sum(axis=2)
        distances += (1 << 19) * ((part[:, :, 3] == 255) & (palette[:, 3] < 255))
        indexes[start : start + _STEP] = distances.argmin(axis=1)


def gather(colours: Pixels, weights: Numbers, palette: Pixels, sums: Numbers) -> None:
    """Add each colour to the sums of its nearest entry."""
    indexes = np.empty(len(colours), np.uint8)
    nearest(colours, palette, indexes)
    np.add.at(sums, indexes, _weighted(colours, weights))


def split(colours: Pixels, weights: Numbers, opaque_from: int, sums: Numbers) -> None:
    """Cut the box of greatest squared error at its mean, until each row of `sums` has a box.

    Colours before `opaque_from` start in a box of their own. Rows that get no box stay zero.
    """

    def described(members: Numbers) -> tuple[float, int, Numbers, Numbers]:
        weighted = _weighted(colours[members], weights[members])
        totals, squares = weighted.sum(axis=0), (weighted[:, :4] * colours[members]).sum(axis=0)
        errors = squares - totals[:4].astype(float) ** 2 / totals[4]
        error = float(errors.cumsum()[-1])
        return error + _FEW_PIXELS * error / totals[4], int(errors.argmax()), totals, members

    parts = np.arange(opaque_from), np.arange(opaque_from, len(colours))
    boxes = [described(members) for members in parts if len(members)]
    while len(boxes) < len(sums):
        worst = max(range(len(boxes)), key=lambda index: boxes[index][0])
        _, axis, totals, members = boxes[worst]
        is_low = colours[members, axis] <= totals[axis] // totals[4]
        if is_low.all():
            break
        boxes[worst] = described(members[is_low])
        boxes.append(described(members[~is_low]))
    sums[: len(boxes)] = [totals for _, _, totals, _ in boxes]


def dither(pixels: Pixels, palette: Pixels, indexes: Pixels) -> None:
    """Apply Floyd-Steinberg dithering to HxWx4. A pixel that equals an entry takes no error."""
    height, width, _ = pixels.shape
    errors = np.zeros((height + 1, width + 2, 4), np.int32)
    is_exact = np.isin(pixels.view("<u4")[:, :, 0], palette.view("<u4")) | (pixels[:, :, 3] == 0)
    # The pixels of one wave do not depend on one another.
    for wave in range(width + 2 * height - 2):
        y = np.arange(max(0, (wave - width + 2) // 2), min(height, wave // 2 + 1))
        x, chosen = wave - 2 * y, np.empty(len(y), np.uint8)
        wanted = (pixels[y, x] + (errors[y, x + 1] + 8 >> 4) * ~is_exact[y, x, None]).clip(0, 255)
        wanted[:, 3] = np.where(pixels[y, x, 3] == 255, 255, wanted[:, 3])
        nearest(wanted.astype(np.uint8), palette, chosen)
        indexes[y, x], error = chosen, wanted - palette[chosen]
        for down, across, share in ((0, 2, 7), (1, 0, 3), (1, 1, 5), (1, 2, 1)):
            errors[y + down, x + across] += share * error


def _weighted(colours: Pixels, weights: Numbers) -> Numbers:
    return np.column_stack([colours * weights[:, None], weights])
