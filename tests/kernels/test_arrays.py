"""The public function's arguments, and the choice of backend."""

import sys
import tracemalloc

import numpy as np
import pytest

import kernels
from harness.tools import run
from kernels.dispatch.selection import Backends
from kernels.resample import plan
from kernels.resample.axis import Axis
from kernels.resample.native import NativeBackend
from tests.support.cases import noise


@pytest.mark.parametrize("shape", [(5, 7), (5, 7, 1), (5, 7, 2), (5, 7, 3), (5, 7, 4)])
def test_the_result_has_the_rank_and_channels_of_the_input(shape):
    result = kernels.resize(np.zeros(shape, np.uint8), (4, 9))
    assert (result.shape, result.dtype) == ((9, 4, *shape[2:]), np.uint8)


def test_alpha_false_makes_the_last_channel_ordinary():
    pixels = np.array([[[200, 0], [100, 255]]], np.uint8)
    assert kernels.resize(pixels, (1, 1)).tolist() == [[[100, 128]]]
    assert kernels.resize(pixels, (1, 1), alpha=False).tolist() == [[[150, 128]]]


@pytest.mark.parametrize(
    "view",
    [
        lambda a: a[::-1],
        lambda a: a[:, ::-1],
        lambda a: a[::2, ::3],
        lambda a: a[:, :, ::-1],
        lambda a: a[:, :, 1],
        lambda a: np.broadcast_to(a[:1], a.shape),
        np.asfortranarray,
    ],
)
def test_any_memory_layout(view):
    pixels = view(noise(40, 30))
    expected = kernels.resize(pixels.copy(), (17, 11), backend="numpy")
    assert np.array_equal(kernels.resize(pixels, (17, 11)), expected)


def test_the_result_never_aliases_the_input():
    pixels = noise(4, 4)
    assert not np.shares_memory(kernels.resize(pixels, (4, 4)), pixels)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"pixels": [[1]]}, "uint8"),
        ({"pixels": np.zeros((2, 2), np.float32)}, "float32"),
        ({"pixels": np.zeros((2, 2, 5), np.uint8)}, "1 to 4 channels"),
        ({"pixels": np.zeros((0, 2), np.uint8)}, "not empty"),
        ({"size": (0, 1)}, "size"),
        ({"size": (1.5, 1)}, "size"),
        ({"size": 3}, "size"),
        ({"method": "cubic"}, "bicubic"),
        ({"align": "left"}, "corners"),
        ({"backend": "opencl"}, "native"),
        ({"box": (0, 0, 5, 1)}, "within 4x4"),
        ({"box": (0, 0, float("nan"), 1)}, "box"),
    ],
)
def test_a_bad_argument_is_named(change, named):
    with pytest.raises(kernels.InvalidArgumentError, match=named):
        kernels.resize(**{"pixels": noise(4, 4), "size": (2, 2), **change})


@pytest.mark.parametrize(("source", "target"), [((60000, 1), (1, 60000)), ((1, 60000), (60000, 1))])
def test_the_pass_order_keeps_a_turn_of_shape_small(source, target):
    pixels = np.full(source[::-1], 77, np.uint8)
    chosen = plan.build_plan(*map(Axis.whole, source, target), 1)
    assert chosen.vertical_first == (target[1] == 1)
    assert (kernels.resize(pixels, target) == 77).all()


def test_numpy_works_in_bounded_strips():
    pixels = noise(3000, 2000)
    tracemalloc.start()
    kernels.resize(pixels, (1500, 1000), backend="numpy")
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < pixels.nbytes


def test_the_cache_of_plans_is_bounded_by_bytes():
    made = sum(
        plan.build_plan(Axis.whole(60000, width), Axis.whole(2, 1), 3, "lanczos").nbytes
        for width in range(500, 510)
    )
    assert sum(kept.nbytes for kept in plan.build_plan.cache.values()) <= plan.CACHE_BYTES < made


@pytest.fixture
def no_gpu(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy_backends.cuda.api", None)


def test_auto_says_why_faster_backends_are_unused(no_gpu, monkeypatch):
    monkeypatch.setitem(sys.modules, "kernels.resample._resample", None)
    backends = Backends()
    assert backends.backend.name == "numpy"
    assert "cuda12" in backends.unavailable["cuda"]
    assert "C compiler" in backends.unavailable["native"]
    with pytest.raises(kernels.BackendUnavailableError, match="C compiler"):
        Backends("native")


def test_auto_passes_over_a_backend_with_wrong_pixels(no_gpu, native, monkeypatch):
    assert Backends().backend.name == "native"
    execute = NativeBackend._execute
    monkeypatch.setattr(NativeBackend, "_execute", lambda *args: execute(*args) | 1)
    backends = Backends()
    assert backends.backend.name == "numpy"
    assert "differ from the reference" in backends.unavailable["native"]


def test_imports_run_one_way():
    def loaded_by(module):
        script = f"import sys, {module}; print(*sys.modules)"
        return set(run(sys.executable, "-c", script).stdout.split())

    assert not loaded_by("kernels") & {"app", "PIL", "fastapi", "cupy"}
    assert not loaded_by("app.imaging.pipeline") & {"app.api", "fastapi", "starlette"}
