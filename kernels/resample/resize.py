"""Launches the kernels of resize.cu for a plan. Knows their argument, but nothing of CuPy."""

import math
from importlib.resources import files
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from kernels.errors import DeviceMemoryError
from kernels.resample.plan import Plan
from kernels.resample.taps import Taps
from kernels.samples import FROM_LINEAR, TO_LINEAR

SOURCE = files("kernels.resample").joinpath("resize.cu").read_text()
COMPILE_OPTIONS = ("--std=c++17",)
KERNELS = ("nearest", "four_tap", "first_pass", "second_pass")
BLOCK_THREADS = 256

# CuPy passes a record's bytes unchecked, so these must mirror the structs field for field.
_TAPS = np.dtype([("table", "u8"), ("target", "i4"), ("count", "i4"), ("shift", "i4")], align=True)
JOB = np.dtype(
    [
        ("source", "u8"),
        ("between", "u8"),
        ("result", "u8"),
        ("to_linear", "u8"),
        ("from_linear", "u8"),
        ("source_stride", "i8"),
        ("across", _TAPS),
        ("down", _TAPS),
        ("between_width", "i4"),
        ("between_height", "i4"),
        ("channels", "i4"),
        ("alpha", "i4"),
        ("vertical_first", "i4"),
    ],
    align=True,
)


class Queue(Protocol):
    """A device's memory and an ordered queue of work on it. Addresses are plain integers."""

    def allocate(self, nbytes: int) -> int: ...

    def upload(self, array: NDArray[Any]) -> int:
        """Gives the address of a packed copy."""

    def launch(self, kernel: str, blocks: int, job: NDArray[np.void]) -> None: ...


def enqueue(queue: Queue, plan: Plan, source: int, source_stride: int) -> int:
    """Queues one plan on an uploaded source, and gives the address of its result."""
    across, down = plan.horizontal, plan.vertical
    height, width, channels = plan.shape
    job = np.zeros((), JOB)
    job["source"] = source + down.start * source_stride + across.start * channels
    job["source_stride"] = source_stride
    job["result"] = queue.allocate(math.prod(plan.shape))
    job["across"], job["down"] = _upload_taps(queue, across), _upload_taps(queue, down)
    job["channels"], job["alpha"], job["vertical_first"] = channels, plan.alpha, plan.vertical_first
    if plan.linear:
        job["to_linear"], job["from_linear"] = queue.upload(TO_LINEAR), queue.upload(FROM_LINEAR)

    if plan.copies:
        kernel = "nearest"
    elif across.count <= 2 and down.count <= 2:
        kernel = "four_tap"
    else:
        columns = across.stop - across.start if plan.vertical_first else width
        rows = height if plan.vertical_first else down.stop - down.start
        job["between_width"], job["between_height"] = columns, rows
        job["between"] = queue.allocate(columns * rows * channels * np.int32().nbytes)
        queue.launch("first_pass", _blocks(columns * rows), job)
        kernel = "second_pass"
    queue.launch(kernel, _blocks(width * height), job)
    return int(job["result"])


def _upload_taps(queue: Queue, taps: Taps) -> tuple[int, int, int, int]:
    table = np.vstack([taps.first, taps.weights.T])
    return queue.upload(table), taps.target, taps.count, taps.shift


def _blocks(threads: int) -> int:
    if threads >= 2**31:
        raise DeviceMemoryError(f"{threads} pixels are more than one launch can index")
    return -(-threads // BLOCK_THREADS)
