"""The CUDA kernels' registers, and their speed if a real GPU is present."""

import statistics
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, cast

import numpy as np
from numpy.typing import NDArray

from benchmarks.measure import race, require_alike
from benchmarks.nvrtc import ARCHITECTURES, compile_for
from benchmarks.report import Section, Target, table
from benchmarks.resampling import SHAPES, noise
from kernels import BackendUnavailableError
from kernels.resample.axis import Axis
from kernels.resample.plan import Plan, build_plan
from kernels.resample.resize import KERNELS, enqueue
from kernels.samples import Pixels
from kernels.selection import open_backend

if TYPE_CHECKING:
    from kernels.device.gpu import CudaBackend, Lane

_ROUNDS = 25
_ZOOM_ORDERS = {"nearest": 0, "bilinear": 1}


def run() -> Section:
    usage = {architecture: compile_for(architecture) for architecture in ARCHITECTURES}
    rows = [
        [
            f"`{name}`",
            *(f"{each[name].registers} / {each[name].spilled_bytes}" for each in usage.values()),
        ]
        for name in KERNELS
    ]
    registers = table(["Registers / bytes spilled", *(f"sm_{number}" for number in usage)], rows)
    spilled = sum(kernel.spilled_bytes for each in usage.values() for kernel in each.values())
    try:
        speed = _speed(cast("CudaBackend", open_backend("cuda")))
    except BackendUnavailableError:
        speed = "This machine has no usable GPU, so there is no GPU timing."
    target = Target("Register spills in the CUDA kernels", spilled, at_most=0, unit=" bytes")
    return Section(f"{speed}\n\n{registers}", [target])


def _speed(cuda: "CudaBackend") -> str:
    native = open_backend("native")
    rows = []
    for method in ("nearest", "bilinear", "triangle"):
        for source, target in SHAPES:
            pixels = noise(source, 3)
            x, y = map(Axis.whole, source, target)
            plans = [build_plan(x, y, 3, method)]
            require_alike(f"cuda, {method}", cuda.run(pixels, plans), native.run(pixels, plans), 0)
            ms = race({b.name: partial(b.run, pixels, plans) for b in (cuda, native)}, _ROUNDS)
            rows.append(
                [
                    "`{}`, {}x{} to {}x{}".format(method, *source, *target),
                    f"{_kernel_milliseconds(cuda, pixels, plans[0]):.3f}",
                    f"{ms['cuda']:.2f}",
                    _zoom_milliseconds(pixels, target, method),
                    f"{ms['native']:.2f}",
                ]
            )
    heading = [f"RGB on {cuda.detail}, ms", "Kernels", "With transfers", "`cupyx` zoom", "Native"]
    return table(heading, rows)


class _Recorder:
    """Passes memory work on to a lane, and keeps the launches to replay."""

    def __init__(self, lane: "Lane") -> None:
        self.allocate, self.upload = lane.allocate, lane.upload
        self.launches: list[tuple[str, int, NDArray[np.void]]] = []

    def launch(self, kernel: str, blocks: int, job: NDArray[np.void]) -> None:
        self.launches.append((kernel, blocks, job.copy()))

    def replay(self, lane: "Lane") -> None:
        for launch in self.launches:
            lane.launch(*launch)


def _kernel_milliseconds(cuda: "CudaBackend", pixels: Pixels, plan: Plan) -> float:
    with cuda.lane() as lane:
        recorder = _Recorder(lane)
        enqueue(recorder, plan, lane.upload(pixels), pixels[0].nbytes)
        return _on_device(partial(recorder.replay, lane))


def _zoom_milliseconds(pixels: Pixels, target: tuple[int, int], method: str) -> str:
    if method not in _ZOOM_ORDERS:
        return "has none"
    import cupy
    from cupyx.scipy.ndimage import zoom

    factors = target[1] / pixels.shape[0], target[0] / pixels.shape[1], 1
    settings = {"order": _ZOOM_ORDERS[method], "mode": "nearest", "grid_mode": True}
    return f"{_on_device(partial(zoom, cupy.asarray(pixels), factors, **settings)):.3f}"


def _on_device(work: Callable[[], object]) -> float:
    """Median milliseconds between two events on the current stream."""
    import cupy

    start, end, times = cupy.cuda.Event(), cupy.cuda.Event(), []
    for _ in range(1 + _ROUNDS):
        start.record()
        work()
        end.record()
        end.synchronize()
        times.append(cupy.cuda.get_elapsed_time(start, end))
    return float(statistics.median(times[1:]))
