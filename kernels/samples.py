"""The fixed-point scales and lookup tables that all backends share."""

import numpy as np
from numpy.typing import NDArray

Pixels = NDArray[np.uint8]

FRACTION_BITS = 6
"""The bits kept below one level until the final rounding. 255 and its overshoot fit int16."""

WHITE = 255 << FRACTION_BITS
LINEAR_WHITE = 65535


def decode_srgb(encoded: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.where(encoded <= 0.04045, encoded / 12.92, ((encoded + 0.055) / 1.055) ** 2.4)


TO_LINEAR = np.rint(decode_srgb(np.arange(256) / 255) * LINEAR_WHITE).astype(np.uint16)

_LEVEL_BOUNDARIES = decode_srgb((np.arange(255) + 0.5) / 255) * LINEAR_WHITE
FROM_LINEAR = np.searchsorted(_LEVEL_BOUNDARIES, np.arange(LINEAR_WHITE + 1)).astype(np.uint8)
