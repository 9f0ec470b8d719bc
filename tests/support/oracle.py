"""The documented formulas in float64, a pixel at a time. It shares no code with `kernels`."""

import math
from fractions import Fraction

import numpy as np

HALF = Fraction(1, 2)


def position(d, source, target, align):
    if align == "center":
        return Fraction((2 * d + 1) * source - target, 2 * target)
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
        return range(max(0, whole - math.ceil(reach)), min(source, whole + math.ceil(reach) + 2))

    whole = math.floor(x)
    part = float(x - whole)
    if method.startswith("nearest"):
        return [(clamp(math.floor(x + HALF if method == "nearest" else x)), 1.0)]
    if method == "bilinear":
        return [(clamp(whole), 1 - part), (clamp(whole + 1), part)]
    if method == "area":
        low, high = (float(x - whole + side * ratio / 2) for side in (-1, 1))
        covered = (
            (i, min(high, i - whole + 0.5) - max(low, i - whole - 0.5)) for i in around(ratio)
        )
        return [(i, area) for i, area in covered if area > 0] or [(clamp(round(x)), 1.0)]
    radius, shape = _SHAPES[method]
    stretch = max(float(ratio), 1)
    distances = ((i, abs(i - whole - part) / stretch) for i in around(radius * stretch))
    return [(i, shape(t)) for i, t in distances if t < radius]


def _down_the_rows(image, target, method, align):
    source, ratio = len(image), Fraction(len(image), target)
    flat, rows = image.reshape(source, -1), []
    for d in range(target):
        taps = _taps(position(d, source, target, align), source, ratio, method)
        indexes, weights = zip(*taps, strict=True)
        rows.append(np.dot(weights, flat.take(indexes, 0)) / sum(weights))
    return np.reshape(rows, (target, *image.shape[1:]))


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
