"""Reports the CUDA kernels' registers, counts on the simulated device, and speed on a real GPU."""

import json
import statistics
import subprocess
import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from benchmarks.measure import race, require_alike
from benchmarks.report import Section, Target, table
from benchmarks.speed.resampling import SHAPES, Shape, noise
from benchmarks.workloads import Workload
from harness.nvrtc import ARCHITECTURES, compile_for
from harness.server import ROOT
from kernels.device.programs import PROGRAMS
from kernels.device.queue import DeviceImage
from kernels.dispatch.selection import Backends, open_backend
from kernels.resample.axis import Axis
from kernels.resample.plan import Plan, build_plan
from kernels.resample.resize import enqueue
from kernels.samples import Pixels

if TYPE_CHECKING:
    from kernels.device.gpu import CudaBackend

_ROUNDS = 25
_ZOOM_ORDERS = {"nearest": 0, "bilinear": 1}


def run() -> Section:
    rows, spilled = [], 0
    for program in PROGRAMS:
        usages = [compile_for(architecture, program.source) for architecture in ARCHITECTURES]
        for name in program.kernels:
            cells = (f"{each[name].registers} / {each[name].spilled_bytes}" for each in usages)
            rows.append([f"`{name}`", *cells])
            spilled += sum(each[name].spilled_bytes for each in usages)
    registers = table(["Registers / bytes spilled", *(f"sm_{n}" for n in ARCHITECTURES)], rows)
    gpu = Backends().gpu
    timings = speed(gpu) if gpu else "This machine has no usable GPU, so there is no GPU timing."
    target = Target("Register spills in the CUDA kernels", spilled, at_most=0, unit=" bytes")
    print(registers, end="\n\n")
    return Section(timings, [target])


def run_simulated(folder: Path, workloads: Sequence[Workload]) -> Section:
    """In a process of its own, as the simulator takes CuPy over."""
    large = next((each for each in workloads if each.label.endswith("JPEG to 1280 px")), None)
    if large is None:
        return Section("The folder has no JPEG.")
    folder = folder.resolve()
    photos = sorted(path for path in folder.parent.glob("*/*.jpg") if path.stat().st_size > 50_000)
    command = (
        "-m",
        "harness.simulator.count",
        folder / large.file,
        320,
        *photos,
    )
    found = json.loads(subprocess.check_output([sys.executable, *map(str, command)], cwd=ROOT))
    needed, steps = len(large.data) + found["response_bytes"], found["others"] + found["products"]
    rows = [
        ["Launches, copies and waits", "{launches}, {copies} and {waits}".format(**found)],
        ["Bytes over the bus; the upload plus the response", f"{found['bus_bytes']:,}; {needed:,}"],
        [
            "Host CPU time; the native backend's",
            "{device_ms:.1f} ms; {native_ms:.1f} ms".format(**found),
        ],
        ["Steps on the Huffman stage's critical path", f"{found['steps']:,}"],
        [
            "Photographs and products on white that settle",
            f"{sum(map(bool, steps))} of {len(steps)}",
        ],
    ]
    most = {"launches": 16, "copies": 8, "waits": 3, "steps": 4700}
    return Section(
        table([f"Simulated device: `{large.file}` to 320 px", ""], rows),
        [
            Target("Simulated: bus bytes, of those needed", found["bus_bytes"] / needed, None, 1.2),
            Target(
                "Simulated: host time, of native",
                found["device_ms"] / found["native_ms"],
                None,
                0.2,
            ),
            *(Target(f"Simulated: {name}", found[name], None, most[name], "") for name in most),
            Target("Simulated: files that do not settle", steps.count(0), at_most=0, unit=""),
        ],
    )


def speed(cuda: "CudaBackend", shapes: Sequence[tuple[Shape, Shape]] = SHAPES) -> str:
    native = open_backend("native")
    rows = []
    for method in ("nearest", "bilinear", "triangle"):
        for source, target in shapes:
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
                    _zoom_milliseconds(cuda, pixels, target, method),
                    f"{ms['native']:.2f}",
                ]
            )
    heading = [f"RGB on {cuda.detail}, ms", "Kernels", "With transfers", "`cupyx` zoom", "Native"]
    return table(heading, rows)


def _kernel_milliseconds(cuda: "CudaBackend", pixels: Pixels, plan: Plan) -> float:
    """The tables are resident after the first round, so only launches lie between the events."""
    lane = cuda.queue()
    with cuda.current(), lane.stream:
        return _on_device(partial(enqueue, lane, plan, DeviceImage.of(lane, pixels)))


def _zoom_milliseconds(
    cuda: "CudaBackend", pixels: Pixels, target: tuple[int, int], method: str
) -> str:
    if method not in _ZOOM_ORDERS:
        return "has none"
    import cupy
    from cupyx.scipy.ndimage import zoom

    factors = target[1] / pixels.shape[0], target[0] / pixels.shape[1], 1
    settings = {"order": _ZOOM_ORDERS[method], "mode": "nearest", "grid_mode": True}
    lane = cuda.queue()
    with cuda.current(), lane.stream:
        source = cupy.ndarray(pixels.shape, cupy.uint8, lane.upload(pixels))
        return f"{_on_device(partial(zoom, source, factors, **settings)):.3f}"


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
