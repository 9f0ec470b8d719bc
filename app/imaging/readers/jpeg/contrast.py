"""Judges from a JPEG's shrunk pixels whether shrinking on load was accurate enough.

The errors of shrinking on load grow with the contrast between neighbouring pixels, and fall with
the shrinking that is left to the filter. Sampling the compressed data would miss a sharp line along
the picture's edge, so this looks at the pixels.
"""

from typing import cast

from kernels.device.queue import AnyImage
from kernels.dispatch.dispatcher import Dispatcher
from kernels.planes.differences import mean_squares
from kernels.samples import Pixels

_SAMPLED_ROWS = 16
# The limits are root mean squares in levels, and grow with a power of the remaining ratio. They
# were fitted to photographs, oversharpened photographs, screenshots and text.
_MAX_CONTRAST, _CONTRAST_POWER = 12.5, 0.55
_MAX_EDGE_CONTRAST, _EDGE_POWER = 11, 1.5


def is_too_crisp(image: AnyImage, remaining_ratio: float, dispatcher: Dispatcher | None) -> bool:
    depth, step = int(1.5 * remaining_ratio) + 2, max(image.shape[0] // _SAMPLED_ROWS, 2)
    parts = [image[step // 2 - 1 : -1 : step, :], image[step // 2 :: step, :]]
    parts += [image[:depth, :], image[-depth:, :], image[:, :depth], image[:, -depth:]]
    arrays = dispatcher.peek(parts) if dispatcher else cast(list[Pixels], parts)
    upper, lower, top, bottom, left, right = arrays
    overall = mean_squares(upper, lower).mean() + mean_squares(upper[:, 1:], upper[:, :-1]).mean()
    edges = top, bottom, left.swapaxes(0, 1), right.swapaxes(0, 1)
    beside_edges = max(mean_squares(edge[1:], edge[:-1]).max() for edge in edges)
    return bool(
        overall / 2 > (_MAX_CONTRAST * remaining_ratio**_CONTRAST_POWER) ** 2
        or beside_edges > (_MAX_EDGE_CONTRAST * remaining_ratio**_EDGE_POWER) ** 2
    )
