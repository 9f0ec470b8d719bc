"""The C extension's own guards, and its memory safety."""

import sys
import threading
from importlib import import_module

import numpy as np
import pytest

from harness.server import ROOT
from harness.tools import PYTHON_HEADERS, SANITIZERS, run, sanitized_python, shared_library
from kernels.resample.axis import Axis, real_weights
from kernels.resample.plan import build_plan
from kernels.resample.taps import quantise, quantise_in_numpy
from tests.support.cases import noise, random_case


def taps(first=(0, 2), count=2, shift=8, dtype=np.int32):
    return np.array(first, dtype), np.full((len(first), count), 1 << 13, np.int32), shift


def resample(**changes):
    arguments = {
        "instruction_set": "portable",
        "source": np.full((4, 4, 3), 9, np.uint8),
        "result": np.zeros((2, 2, 3), np.uint8),
        "across": taps(),
        "down": taps(shift=14),
        "flags": (False, False, False, True),
        "light": None,
    } | changes
    import_module("kernels.resample._resample").resample(*arguments.values())
    return arguments["result"]


def test_the_unchanged_arguments_are_accepted(native):
    assert (resample() == 9).all()


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"instruction_set": "mmx"}, "instruction set"),
        ({"source": np.zeros((4, 4, 3), np.uint16)}, "array of 'B'"),
        ({"source": np.zeros((4, 12), np.uint8)}, "3 axes"),
        ({"source": np.zeros((4, 8, 3), np.uint8)[:, ::2]}, "packed"),
        ({"source": np.zeros((4, 4, 3), np.uint8)[::-1]}, "downwards"),
        ({"result": np.zeros((2, 2, 4), np.uint8)}, "channels"),
        ({"result": np.zeros((3, 2, 3), np.uint8)}, "result's size"),
        ({"result": np.frombuffer(bytes(12), np.uint8).reshape(2, 2, 3)}, "read-only"),
        ({"across": taps(first=(0, 3))}, "outside the source"),
        ({"down": taps(first=(-1, 0))}, "outside the source"),
        ({"across": taps(dtype=np.int64)}, "array of 'i'"),
        ({"across": taps(shift=0)}, "shift"),
        ({"flags": (False, False, True, True)}, "with alpha"),
        ({"light": (np.zeros(9, np.uint16), np.zeros(9, np.uint8))}, "tables"),
    ],
)
def test_bad_buffers_are_refused(native, changes, reason):
    with pytest.raises(ValueError, match=reason):
        resample(**changes)


def test_other_threads_run_during_a_resize(native):
    pixels = noise(3000, 2000, 4)
    plan = build_plan(Axis.whole(3000, 2999), Axis.whole(2000, 1999), 4, "lanczos")
    result = np.zeros(plan.shape, np.uint8)
    across, down = ((t.first, t.weights, t.shift) for t in (plan.horizontal, plan.vertical))
    flags = plan.vertical_first, plan.copies, plan.alpha, plan.narrow
    arguments = {"source": pixels, "result": result, "across": across, "down": down, "flags": flags}
    worker = threading.Thread(target=resample, kwargs=arguments)
    worker.start()
    seen_half_done = False
    while worker.is_alive():
        seen_half_done |= bool(result[0].any() and not result[-1].any())
    assert seen_half_done


def test_c_quantises_weights_as_numpy_does(native):
    for seed in range(300):
        _, _, (x, _, _, method, align, *_) = random_case(seed)
        reals, precision = real_weights(x, method, align)[1], 8 + seed % 21
        ours, expected = quantise(reals, precision), quantise_in_numpy(reals, precision)
        np.testing.assert_equal(ours._replace(error=0), expected._replace(error=0))
        assert ours.error == pytest.approx(expected.error, abs=1e-9)


SANITIZED_RUN = """
import sys, importlib.machinery as machinery, importlib.util as util
name = "kernels.resample._resample"
loader = machinery.ExtensionFileLoader(name, sys.argv[1])
sys.modules[name] = util.module_from_spec(util.spec_from_loader(name, loader))
from kernels.resample.native import NativeBackend
from tests.support.cases import assert_equals_reference

for instruction_set in NativeBackend().instruction_sets:
    assert_equals_reference(NativeBackend(instruction_set), range(2000, 2500))
print(NativeBackend()._extension.__file__)
"""


@pytest.mark.slow
def test_under_address_and_undefined_behaviour_sanitizers(tmp_path):
    environment = sanitized_python()
    flags = *SANITIZERS, PYTHON_HEADERS, "-Wall", "-Wextra", "-Werror"
    built = shared_library("gcc", tmp_path / "r.so", *flags, *ROOT.glob("kernels/resample/*.c"))
    result = run(sys.executable, "-c", SANITIZED_RUN, built, env=environment)
    assert result.stdout.split() == [str(built)]
