"""Tone-maps PQ and HLG to sRGB."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.imaging.colour.signals import Signal, to_d50, to_srgb
from kernels.resample.filters import Reals
from kernels.samples import FROM_LINEAR, LINEAR_WHITE, Pixels

# These are in cd/m2, from ITU-R BT.2408.
_REFERENCE_WHITE, _HLG_PEAK = 203, 1000
_KNEE = 0.5
"""Light up to this share of the reference white is unchanged. Brighter light is compressed."""


class ToneMap:
    def __init__(self, signal: Signal, top: int) -> None:
        """Prepare the mapping for samples from 0 to `top`."""
        self._is_hlg = signal.curve == "hlg"
        decode = _hlg_scene_light if self._is_hlg else _pq_light
        self._light = decode(np.arange(top + 1) / top).astype(np.float32)
        self._luminance = to_d50(signal.primaries)[1].astype(np.float32)
        self._to_srgb = to_srgb(signal.primaries).astype(np.float32)

    def __call__(self, colour: NDArray[Any]) -> Pixels:
        light = self._light.take(np.moveaxis(colour, 2, 0), mode="clip")
        is_grey = len(light) == 1
        if self._is_hlg:  # The display's gamma of 1.2 acts on luminance.
            luminance = light if is_grey else np.einsum("c,cyx->yx", self._luminance, light)
            light *= luminance**0.2 * (_HLG_PEAK / _REFERENCE_WHITE)
        if not is_grey:
            light = np.maximum(np.einsum("rc,cyx->ryx", self._to_srgb, light), 0)
        # One gain for all channels keeps the hue.
        peak = np.maximum(light.max(axis=0), _KNEE)
        excess = (peak - _KNEE) / (1 - _KNEE)
        light *= (_KNEE + (1 - _KNEE) * excess / (1 + excess)) / peak * LINEAR_WHITE
        return np.moveaxis(FROM_LINEAR[(light + 0.5).astype(np.uint16)], 0, 2)


def _pq_light(values: Reals) -> Reals:
    root = values ** (32 / 2523)
    ratio = np.maximum(root - 107 / 128, 0) / (2413 / 128 - 2392 / 128 * root)
    return ratio ** (16384 / 2610) * (10000 / _REFERENCE_WHITE)


def _hlg_scene_light(values: Reals) -> Reals:
    upper = (np.exp((values - 0.55991073) / 0.17883277) + 0.28466892) / 12
    return np.where(values <= 0.5, values**2 / 3, upper)
