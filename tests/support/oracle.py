"""The documented formulas in float64, a pixel at a time. It shares no code with `kernels`."""

import math
from fractions import Fraction

import numpy as np

HALF = Fraction(1, 2)


def position(d, source, target, align):
    if align == "center":
        return (d + HALF) * Fraction(source, target) - HALF
    if align == "origin":
        return Fraction(d * source, target)
    return Fraction(d * (source - 1), target - 1) if target > 1 else Fraction(0)


def _cubic(t):
    return 1.5 * t**3 - 2.5 * t**2 + 1 if t < 1 else -0.5 * t**3 + 2.5 * t**2 - 4 * t + 2


def _lanczos(t):
    angle = math.pi * t
    return 3 * math.sin(angle) * math.sin(angle / 3) / angle**2 if t else 1.0


_SHAPES = {"triangle": (1, lambda t: 1 - t), "bicubic": (2, _cubic), "lanczos": (3, _lanczos)}


def _taps(x, source, ratio, method):
    def clamp(index):
        return min(max(index, 0), source - 1)

    def around(reach):
        return range(max(0, math.floor(x - reach)), min(source, math.ceil(x + reach) + 1))

    if method.startswith("nearest"):
        return [(clamp(math.floor(x + HALF if method == "nearest" else x)), 1.0)]
    if method == "bilinear":
        left = math.floor(x)
        return [(clamp(left), float(1 - (x - left))), (clamp(left + 1), float(x - left))]
    if method == "area":
        low, high = x - ratio / 2, x + ratio / 2
        covered = ((i, min(high, i + HALF) - max(low, i - HALF)) for i in around(ratio))
        return [(i, float(area)) for i, area in covered if area > 0] or [(clamp(round(x)), 1.0)]
    radius, shape = _SHAPES[method]
    stretch = max(ratio, 1)
    distances = ((i, float(abs(i - x) / stretch)) for i in around(radius * stretch))
    return [(i, shape(t)) for i, t in distances if t < radius]


def _down_the_rows(image, target, method, align):
    source, rows = len(image), []
    for d in range(target):
        taps = _taps(position(d, source, target, align), source, Fraction(source, target), method)
        indexes, weights = map(np.array, zip(*taps, strict=True))
        rows.append(np.tensordot(weights / weights.sum(), image[indexes], 1))
    return np.array(rows)


def blend(image, size, method, align="center"):
    """Unrounded and unclipped."""
    width, height = size
    image = np.asarray(image, np.float64)
    if height * image.shape[1] > width * image.shape[0]:  # keeps the image in between small
        return blend(image.swapaxes(0, 1), (height, width), method, align).swapaxes(0, 1)
    tall = _down_the_rows(image, height, method, align)
    return _down_the_rows(tall.swapaxes(0, 1), width, method, align).swapaxes(0, 1)


def to_linear(levels):
    value = np.asarray(levels) / 255
    return np.where(value <= 0.04045, value / 12.92, ((value + 0.055) / 1.055) ** 2.4)


def from_linear(light):
    light = np.clip(light, 0, 1)
    return 255 * np.where(light <= 0.0031308, light * 12.92, 1.055 * light ** (1 / 2.4) - 0.055)
