"""The NumPy backend, which is the reference that the others must match, and the last fallback."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kernels.resample.plan import Plan
from kernels.resample.taps import Taps
from kernels.samples import FRACTION_BITS, FROM_LINEAR, LINEAR_WHITE, TO_LINEAR, WHITE, Pixels

Samples = NDArray[np.int64]

_STRIP_SAMPLES = 1 << 17


class NumpyBackend:
    name = "numpy"
    detail = f"NumPy {np.__version__}"

    def run(self, pixels: Pixels, plans: Sequence[Plan]) -> list[Pixels]:
        return [_execute(plan, plan.window(pixels)) for plan in plans]


def _execute(plan: Plan, source: Pixels) -> Pixels:
    if plan.copies:
        return source[plan.vertical.first[:, None], plan.horizontal.first]
    result = np.empty(plan.shape, np.uint8)
    height, width, channels = plan.shape
    widest = max(width, source.shape[1]) if plan.vertical_first else width
    step = max(1, _STRIP_SAMPLES // (widest * channels))
    for top in range(0, height, step):
        rows = slice(top, top + step)
        result[rows] = _finish(plan, _both_passes(plan, source, rows))
    return result


def _both_passes(plan: Plan, source: Pixels, rows: slice) -> Samples:
    expand = partial(_expand, plan)
    first, weights = plan.vertical.first[rows], plan.vertical.weights[rows]
    source = source[first.min() : first.max() + plan.vertical.count]
    down = partial(_filter_down, first - first.min(), weights, plan.vertical.shift)
    if plan.vertical_first:
        return _filter_across(plan.horizontal, down(source, expand), np.asarray)
    return down(_filter_across(plan.horizontal, source, expand), np.asarray)


def _filter_down(
    first: NDArray[np.int32],
    weights: NDArray[np.int32],
    shift: int,
    image: NDArray[Any],
    load: Callable[[Any], Samples],
) -> Samples:
    total = np.full((len(first), *image.shape[1:]), 1 << (shift - 1), np.int64)
    for tap in range(weights.shape[1]):
        total += load(image[first + tap]) * weights[:, tap, None, None]
    return total >> shift


def _filter_across(taps: Taps, image: NDArray[Any], load: Callable[[Any], Samples]) -> Samples:
    columns = image.swapaxes(0, 1)
    return _filter_down(taps.first, taps.weights, taps.shift, columns, load).swapaxes(0, 1)


def _expand(plan: Plan, pixels: Pixels) -> Samples:
    """Convert bytes to working samples. Alpha becomes a white that is weighted like the colours."""
    samples = (TO_LINEAR[pixels] if plan.linear else pixels).astype(np.int64)
    if plan.alpha:
        samples[..., -1] = LINEAR_WHITE if plan.linear else 255
        samples *= pixels[..., -1:]
    return samples


def _finish(plan: Plan, samples: Samples) -> Pixels:
    """Convert working samples back to bytes."""
    if not plan.alpha:
        return _colour_bytes(plan, samples)
    samples = np.maximum(samples, 0)
    weighted, coverage = samples[..., :-1], samples[..., -1:]
    opaque = 255 * (LINEAR_WHITE if plan.linear else 255)
    white = LINEAR_WHITE if plan.linear else WHITE
    colour = np.where(coverage > 0, _divide(weighted * white, np.maximum(coverage, 1)), 0)
    alpha = _round_to_level(_divide(coverage * WHITE, opaque))
    return np.concatenate([_colour_bytes(plan, colour), alpha], axis=-1)


def _colour_bytes(plan: Plan, colour: Samples) -> Pixels:
    if plan.linear:
        return FROM_LINEAR[np.clip(colour, 0, LINEAR_WHITE)]
    return _round_to_level(colour)


def _divide(numerator: Samples, denominator: Samples | int) -> Samples:
    return (numerator + denominator // 2) // denominator


def _round_to_level(samples: Samples) -> Pixels:
    """Round ties to the even level. Halving makes many ties, and rounding up would brighten it."""
    odd = (samples >> FRACTION_BITS) & 1
    levels = (samples + (1 << (FRACTION_BITS - 1)) - 1 + odd) >> FRACTION_BITS
    return np.asarray(np.clip(levels, 0, 255), np.uint8)
