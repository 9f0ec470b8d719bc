"""The portable C, compiled for ARM and run under qemu, equals the reference."""

import numpy as np
import pytest

from harness.server import ROOT
from harness.tools import need_program, run
from kernels.resample.reference import NumpyBackend
from kernels.samples import FROM_LINEAR, TO_LINEAR
from tests.support.cases import random_case

pytestmark = pytest.mark.slow


def serialised(pixels, plan):
    source = plan.window(pixels)
    flags = plan.vertical_first, plan.copies, plan.alpha, plan.narrow, plan.linear
    arrays = [np.int32([*source.shape, *flags]), *([TO_LINEAR, FROM_LINEAR] * plan.linear)]
    for taps in (plan.horizontal, plan.vertical):
        arrays += [np.int32([taps.target, taps.count, taps.shift]), taps.first, taps.weights]
    return b"".join(array.tobytes() for array in (*arrays, source))


def test_equality_on_aarch64(tmp_path):
    compiler, qemu = need_program("aarch64-linux-gnu-gcc"), need_program("qemu-aarch64")
    sources = [path for path in ROOT.glob("kernels/resample/*.c") if path.name != "module.c"]
    flags = "-O3", "-std=gnu11", "-fwrapv", "-Wall", "-Werror", "-static", "-Ikernels/resample"
    run(compiler, *flags, *sources, "tests/support/piped_resample.c", "-o", tmp_path / "resample")

    cases = [random_case(seed)[:2] for seed in range(1000)]
    piped = b"".join(serialised(*case) for case in cases)
    actual = run(qemu, tmp_path / "resample", input=piped, text=False).stdout
    expected = b"".join(NumpyBackend().run(pixels, [plan])[0].tobytes() for pixels, plan in cases)
    np.testing.assert_array_equal(
        np.frombuffer(actual, np.uint8), np.frombuffer(expected, np.uint8)
    )
