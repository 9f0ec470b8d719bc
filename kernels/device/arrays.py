"""Resizes an array that is on a GPU already, in order with its owner's streams."""

from collections.abc import Mapping
from functools import cache
from typing import Any

from kernels.device import open_cuda
from kernels.device.queue import DeviceImage
from kernels.errors import BackendUnavailableError
from kernels.resample.plan import Plan
from kernels.resample.resize import enqueue
from kernels.resample.selfcheck import verify


def resize_on_device(array: Any, interface: Mapping[str, Any], plan: Plan) -> Any:
    """Return an HxWxC CuPy array, without making the host wait."""
    try:
        import cupy
    except ImportError as error:
        raise BackendUnavailableError(f"an array on a GPU needs CuPy ({error})") from error
    runtime, (address, _) = cupy.cuda.runtime, interface["data"]
    height, width, channels = (*interface["shape"], 1)[:3]
    strides = (*(interface.get("strides") or (width * channels, channels)), 1)[:3]
    is_cupy = isinstance(array, cupy.ndarray)
    gpu = _verified(array.device.id if is_cupy else runtime.pointerGetAttributes(address).device)
    queue = gpu.queue()
    with gpu.current():
        result = cupy.empty(plan.shape, cupy.uint8)
        theirs = {cupy.cuda.get_current_stream().ptr, interface.get("stream") or 0}

        def order(earlier: int, later: int) -> None:
            event = cupy.cuda.Event(disable_timing=True)
            runtime.eventRecord(event.ptr, earlier)
            runtime.streamWaitEvent(later, event.ptr)

        for stream in theirs:
            order(stream, queue.stream.ptr)
        try:
            source = DeviceImage(array, address, (height, width, channels), strides)
            enqueue(queue, plan, source, into=DeviceImage.within(result.data, plan.shape))
        finally:
            # The caller's streams may next read the result, or overwrite the source.
            for stream in theirs:
                order(queue.stream.ptr, stream)
    return result


@cache
def _verified(device: int) -> Any:
    gpu = open_cuda(worker=device)
    verify(gpu)
    return gpu
