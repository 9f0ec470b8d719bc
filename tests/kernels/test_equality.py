"""Every executor gives the reference's pixels, bit for bit."""

from concurrent.futures import ThreadPoolExecutor
from random import Random

import numpy as np
import pytest

from kernels.resample.axis import Axis
from kernels.resample.plan import build_plan
from kernels.resample.reference import NumpyBackend
from tests.support.cases import assert_equals_reference, noise, random_case
from tests.support.marks import slow

pytestmark = pytest.mark.parametrize(
    "executor", ["portable", "avx2", "cuda_source", "cuda_device"], indirect=True
)


def test_random_resizes(executor):
    assert_equals_reference(executor, range(800))


@pytest.mark.parametrize(
    ("method", "alpha"),
    [("bilinear", False), ("lanczos", True), slow("bicubic", True), ("triangle", True)],
)
def test_the_plans_that_have_kernels_of_their_own(executor, method, alpha):
    for seed in range(60):
        random, channels = Random(seed), 4 if alpha else 1 + seed % 4
        source = random.randint(60, 900), random.randint(2, 60)
        pixels = noise(*source, channels, seed)
        pixels[...] = pixels if seed % 3 else np.where(pixels < 128, 0, 255)
        target = random.randint(16, source[0] // 3 if seed % 5 else 999), random.randint(1, 70)
        x, y = (
            Axis(s, t, 0, s, random.random() < 0.3) for s, t in zip(source, target, strict=True)
        )
        plan = build_plan(x, y, channels, method, alpha=alpha)
        assert np.array_equal(executor.run(pixels, [plan]), NumpyBackend().run(pixels, [plan])), (
            seed
        )


@pytest.mark.parametrize("method", ["triangle", "lanczos"])
@pytest.mark.parametrize("channels", [2, 4])
def test_enough_weighted_samples_for_some_to_lie_beside_a_tie(executor, method, channels):
    plans = [build_plan(Axis.whole(301, 701), Axis.whole(203, 433), channels, method)]
    pixels = noise(301, 203, channels)
    assert np.array_equal(executor.run(pixels, plans), NumpyBackend().run(pixels, plans))


def test_threads_do_not_disturb_each_other(executor):
    batches = [range(start, start + 40) for start in range(1000, 1160, 40)]
    with ThreadPoolExecutor(len(batches)) as pool:
        list(pool.map(lambda seeds: assert_equals_reference(executor, seeds), batches))


@pytest.mark.parametrize(
    ("source", "targets"),
    [
        ((2100, 1500), [(300, 200), (2101, 1400)]),  # several staging buffers each way
        ((1, 70000), [(2, 70001)]),  # taller than a CUDA grid
        ((1_500_000, 1), [(5000, 1)]),  # one row is more than a staging buffer
    ],
)
def test_large_images_and_several_plans(executor, source, targets):
    pixels = noise(*source)
    plans = [build_plan(*map(Axis.whole, source, target), 3, "bilinear") for target in targets]
    pairs = zip(executor.run(pixels, plans), NumpyBackend().run(pixels, plans), strict=True)
    assert all(np.array_equal(actual, expected) for actual, expected in pairs)


def test_a_transposed_plan_gives_the_transposed_pixels(executor):
    for seed in range(100):
        pixels, plan, _ = random_case(seed)
        (turned,) = executor.run(pixels.swapaxes(0, 1), [plan.transposed()])
        assert np.array_equal(turned.swapaxes(0, 1), NumpyBackend().run(pixels, [plan])[0]), seed
