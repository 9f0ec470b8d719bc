"""The pixel promises, on every executor."""

from functools import cache

import numpy as np
import pytest

from kernels import ALIGNMENTS, METHODS
from kernels.resample.axis import Axis
from kernels.resample.plan import build_plan
from tests.support import oracle
from tests.support.cases import noise
from tests.support.marks import quick_only

BLENDING = [method for method in METHODS if not method.startswith("nearest")]
EXAMPLE = np.array([[234, 38, 22], [67, 44, 12], [89, 65, 63]], np.uint8)[:, :, None]

SHAPES = {
    "double": ((24, 12), (48, 24)),
    "two thirds": ((48, 36), (32, 24)),
    "75%": ((48, 36), (36, 27)),
    "125%": ((48, 36), (60, 45)),
    "250%": ((24, 12), (60, 30)),
    "half": ((96, 64), (48, 32)),
    "wide rows": ((5003, 2), (2311, 3)),
    "one column": ((1, 900), (1, 407)),
    "one row": ((300, 1), (811, 1)),
    "thousands down": ((12001, 60), (3, 60)),
    "thousands down, tall": ((60, 9000), (60, 2)),
    "thousands up": ((3, 2), (6000, 2)),
    "row to column": ((3000, 1), (1, 300)),
}


def scaled(executor, pixels, size, method, align="center", **options):
    x, y = Axis.whole(pixels.shape[1], size[0]), Axis.whole(pixels.shape[0], size[1])
    return executor.run(pixels, [build_plan(x, y, pixels.shape[2], method, align, **options)])[0]


@cache
def exact(source, target, method, align):
    return np.clip(oracle.blend(noise(*source), target, method, align), 0, 255)


def test_worked_example_of_nearest(executor):
    assert scaled(executor, EXAMPLE, (4, 4), "nearest", "origin")[:, :, 0].tolist() == [
        [234, 38, 22, 22],
        [67, 44, 12, 12],
        [89, 65, 63, 63],
        [89, 65, 63, 63],
    ]


def test_worked_example_of_bilinear(executor):
    assert scaled(executor, EXAMPLE, (4, 4), "bilinear", "origin")[1, 1, 0] == 59


@pytest.mark.parametrize("method", quick_only(["triangle"], METHODS))
def test_within_one_level_of_the_real_numbers(executor, method):
    for name, (source, target) in SHAPES.items():
        for align in ALIGNMENTS:
            actual = scaled(executor, noise(*source), target, method, align)
            real = exact(source, target, method, align)
            error, unavoidable = actual - real, np.rint(real) - real
            assert np.abs(error).max() <= (1 if method in BLENDING else 0), (name, align)
            # A result of few distinct values is biased even when rounded perfectly.
            assert abs(error.mean()) < abs(unavoidable.mean()) + 0.05, (name, align)
            assert np.abs(error).mean() < np.abs(unavoidable).mean() + 0.02, (name, align)


@pytest.mark.parametrize("method", ["nearest", "nearest-floor", "bilinear"])
def test_positions_do_not_drift_along_the_widest_row(executor, method):
    row = noise(65535, 1, 1)
    error = scaled(executor, row, (9973, 1), method) - oracle.blend(row, (9973, 1), method)
    assert np.abs(error).max() <= (1 if method == "bilinear" else 0)


@pytest.mark.parametrize("method", quick_only(["lanczos"], BLENDING))
@pytest.mark.parametrize("linear", [False, True])
def test_flat_stays_flat(executor, method, linear):
    for colour in ([255], [1, 254], [0, 127, 255], [3, 200, 255, 255], [9, 90, 190, 1]):
        for source, target in (((37, 21), (11, 50)), ((5000, 2), (2, 3)), ((2, 2), (301, 3))):
            flat = np.full((source[1], source[0], len(colour)), colour, np.uint8)
            assert (scaled(executor, flat, target, method, linear=linear) == colour).all()


def test_every_level_survives_linear_light(executor):
    ramp = np.arange(256, dtype=np.uint8).reshape(1, 256, 1)
    assert (scaled(executor, ramp, (256, 3), "triangle", linear=True) == ramp).all()


@pytest.mark.parametrize("method", METHODS)
def test_the_same_size_changes_nothing(executor, method):
    pixels = noise(33, 17, 4)
    for align in ALIGNMENTS:
        assert np.array_equal(scaled(executor, pixels, (33, 17), method, align), pixels)


@pytest.mark.parametrize("method", BLENDING)
@pytest.mark.parametrize("colour", [[201], [250, 3, 131]])
@pytest.mark.parametrize("most_alpha", [40, 255])
def test_one_colour_under_varying_alpha_stays_that_colour(executor, method, colour, most_alpha):
    random = np.random.default_rng(1)
    pixels = noise(120, 90, len(colour) + 1)
    pixels[:, :, -1] = random.integers(1, most_alpha + 1, (90, 120))
    pixels[random.random((90, 120)) < 0.4, -1] = 0
    pixels[pixels[:, :, -1] > 0, :-1] = colour  # noise stays hidden under alpha 0
    for size in ((47, 31), (7, 5), (200, 111)):
        for linear in (False, True):
            result = scaled(executor, pixels, size, method, linear=linear).astype(int)
            visible = result[result[:, :, -1] >= 8]
            assert np.abs(visible[:, :-1] - colour).max() <= 1


@pytest.mark.parametrize("method", BLENDING)
def test_colour_is_weighted_by_alpha(executor, method):
    pixels = noise(60, 45, 4)
    alpha = pixels[:, :, 3:].astype(float)
    for size in ((23, 19), (97, 50)):
        coverage = oracle.blend(alpha, size, method)
        colour = oracle.blend(pixels[:, :, :3] * alpha, size, method) / np.maximum(coverage, 1e-9)
        error = scaled(executor, pixels, size, method) - np.dstack([colour, coverage]).clip(0, 255)
        assert np.abs(error[coverage[:, :, 0] >= 8]).max() <= 1


@pytest.mark.parametrize("method", BLENDING)
def test_linear_light_follows_the_srgb_curve(executor, method):
    pixels = noise(60, 45)
    for size in ((23, 19), (97, 50)):
        expected = oracle.from_linear(oracle.blend(oracle.to_linear(pixels), size, method))
        assert np.abs(scaled(executor, pixels, size, method, linear=True) - expected).max() <= 1
