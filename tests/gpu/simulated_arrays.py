"""`kernels.resize` on device arrays. test_simulated_device.py runs these in their own process."""

import ctypes
from types import SimpleNamespace

import cupy
import numpy as np
import pytest

import kernels
from harness.simulator.device import DEVICE
from tests.support.cases import noise


def memory_of(array):
    """The simulated device's memory is the host's."""
    return np.ctypeslib.as_array(
        (ctypes.c_uint8 * array.nbytes).from_address(array.data.ptr)
    ).reshape(array.shape)


def on_device(pixels, stream):
    """It arrives only when the stream's queue runs."""
    with stream:
        array = cupy.empty(pixels.shape, cupy.uint8)
    DEVICE.queue(stream.ptr, lambda: np.copyto(memory_of(array), pixels))
    return array


@pytest.mark.parametrize(
    "view",
    [
        lambda a: a,
        lambda a: a[3:-2, 5:, :3],
        lambda a: a[::-1, ::2, ::-1],
        lambda a: a.swapaxes(0, 1)[:, :, 1:3],
        lambda a: a[:, :, 2],
    ],
    ids=["packed", "cropped", "reversed", "transposed", "two axes"],
)
@pytest.mark.parametrize("method", ["nearest", "bilinear", "lanczos"])
def test_any_strides_in_order_with_the_callers_stream(view, method):
    pixels, stream = noise(61, 43, 4), cupy.cuda.Stream(non_blocking=True)
    source = on_device(pixels, stream)
    with stream:
        result = kernels.resize(view(source), (20, 31), method)
    DEVICE.queue(stream.ptr, lambda: memory_of(source).fill(0))
    stream.synchronize()
    assert isinstance(result, cupy.ndarray)
    assert np.array_equal(
        memory_of(result), kernels.resize(view(pixels), (20, 31), method, backend="numpy")
    )


def test_another_librarys_array_waits_for_its_own_stream_and_only_the_plan_crosses():
    pixels, ours = noise(300, 200), cupy.cuda.Stream(non_blocking=True)
    theirs = cupy.cuda.Stream(non_blocking=True)
    kernels.resize(on_device(pixels, ours), (9, 9))  # opens the GPU and checks it
    source = on_device(pixels, theirs)
    foreign = SimpleNamespace(
        __cuda_array_interface__=source.__cuda_array_interface__ | {"stream": theirs.ptr}
    )
    DEVICE.reset()
    with ours:
        result = kernels.resize(foreign, (30, 20))
    assert (DEVICE.waits, DEVICE.downloaded_bytes) == (0, 0)
    assert DEVICE.uploaded_bytes < pixels.nbytes / 20
    ours.synchronize()
    assert np.array_equal(memory_of(result), kernels.resize(pixels, (30, 20), backend="numpy"))


@pytest.mark.parametrize(("kind", "backend"), [(cupy.float32, "auto"), (cupy.uint8, "numpy")])
def test_bad_arguments(kind, backend):
    with pytest.raises(kernels.InvalidArgumentError, match="GPU"):
        kernels.resize(cupy.empty((4, 4), kind), (2, 2), backend=backend)
