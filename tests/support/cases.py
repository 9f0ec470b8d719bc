"""Seeded random resizes, on which every executor must equal the reference."""

from fractions import Fraction
from random import Random

import numpy as np

from kernels import ALIGNMENTS, METHODS
from kernels.resample.axis import Axis
from kernels.resample.plan import build_plan
from kernels.resample.reference import NumpyBackend


def noise(width, height, channels=3, seed=0):
    return np.random.default_rng(seed).integers(0, 256, (height, width, channels), np.uint8)


def _length(random, longest):
    return random.choice([1, 2, random.randint(1, 20), *random.choices(range(1, longest), k=3)])


def _axis(random, source, target):
    start, span = Fraction(0), Fraction(source)
    if random.random() < 0.3:
        left, right = sorted(random.sample(range(8 * source + 1), 2))
        start, span = Fraction(left, 8), Fraction(right - left, 8)
    return Axis(source, target, start, span, mirrored=random.random() < 0.2)


def random_case(seed):
    random = Random(seed)
    wide, tall = random.choice([(90, 90), (700, 12), (12, 700)])
    width, height, channels = _length(random, wide), _length(random, tall), random.randint(1, 4)
    margin = random.choice([0, 0, 3])  # rows that are not packed, as after a crop
    pixels = noise(width + margin, height, channels, seed)
    if random.random() < 0.3:  # the extremes make the most overshoot
        pixels[...] = np.where(pixels < 128, 0, 255)
    arguments = (
        _axis(random, width, _length(random, wide)),
        _axis(random, height, _length(random, tall)),
        channels,
        random.choice(list(METHODS)),
        random.choice(ALIGNMENTS),
        random.random() < 0.6,
        random.random() < 0.2,
    )
    return pixels[:, margin:], build_plan(*arguments), arguments


def assert_equals_reference(backend, seeds):
    for seed in seeds:
        pixels, plan, arguments = random_case(seed)
        np.testing.assert_array_equal(
            backend.run(pixels, [plan]), NumpyBackend().run(pixels, [plan]), f"{seed=} {arguments}"
        )
