"""Compares a backend with the reference, which also compiles and warms it."""

from collections.abc import Iterator
from itertools import cycle, product

import numpy as np

from kernels.errors import WrongPixelsError
from kernels.resample.axis import ALIGNMENTS, Axis
from kernels.resample.backend import Backend
from kernels.resample.filters import METHODS
from kernels.resample.plan import Plan, build_plan
from kernels.resample.reference import NumpyBackend

_WIDTH, _HEIGHT = 67, 23
# These shrink, enlarge and do one of each, so that both pass orders run.
_TARGETS = ((19, 7), (83, 37), (13, 41))


def verify(backend: Backend, thorough: bool = False) -> int:
    """Return how many resizes were compared, or raise `WrongPixelsError`."""
    compared = 0
    random = np.random.default_rng(0)
    for channels in (1, 2, 3, 4):
        pixels = random.integers(0, 256, (_HEIGHT, _WIDTH, channels), np.uint8)
        cases = dict(_cases(channels, thorough))
        plans = list(cases.values())
        results = zip(backend.run(pixels, plans), NumpyBackend().run(pixels, plans), strict=True)
        for label, (actual, expected) in zip(cases, results, strict=True):
            if not np.array_equal(actual, expected):
                raise WrongPixelsError(f"its pixels differ from the reference for {label}")
        compared += len(plans)
    return compared


def _cases(channels: int, thorough: bool) -> Iterator[tuple[str, Plan]]:
    variations = list(product((False, True), ALIGNMENTS))
    in_turn = cycle(variations[:4])
    for method, (width, height) in product(METHODS, _TARGETS):
        x, y = Axis.whole(_WIDTH, width), Axis.whole(_HEIGHT, height)
        for linear, align in variations if thorough else [next(in_turn)]:
            label = f"{method}, {align}, {linear=}, {channels} channels, to {width}x{height}"
            yield label, build_plan(x, y, channels, method, align, linear=linear)
