"""Counts what a request asks of the simulated device, and prints that as JSON for `make bench`.

Arguments: the photograph, its width, and then files that should settle.
"""

import json
import sys
from pathlib import Path
from statistics import median
from time import thread_time

from harness.simulator.device import DEVICE  # isort: skip

from app import allocator
from app.imaging.loading.input_file import identify
from app.imaging.options import Options, Size
from app.imaging.pipeline import produce
from app.settings import Settings
from app.startup import open_pipeline
from harness.simulator.host_grid import HostGrid, build, counting_steps
from harness.synthetic import product_on_white
from kernels.jpeg import markers, native
from kernels.jpeg.decode import UnsettledError, decode
from kernels.jpeg.scan import Window, read_scan


def host_milliseconds(pipeline, data, options):
    """In decode, resize and encode, less the simulator's own."""
    spec = pipeline.prepare(identify(data), options)
    DEVICE.reset()
    start = thread_time()
    file = b"".join(produce(pipeline.job(spec)))
    return (thread_time() - start - DEVICE.own_seconds) * 1000, file


def count(data, width):
    options = Options((Size(width),))
    on_cpu, on_gpu = (
        open_pipeline(Settings(backend=name, gpu_stages="all")) for name in ("native", "cuda")
    )
    turns = [
        [host_milliseconds(each, data, options) for each in (on_cpu, on_gpu)] for _ in range(9)
    ]
    (file,) = {file for turn in turns for _, file in turn}
    native_ms, device_ms = (median(ms for ms, _ in each) for each in zip(*turns, strict=True))
    counts = {"bus_bytes": DEVICE.uploaded_bytes + DEVICE.downloaded_bytes, "waits": DEVICE.waits}
    counts |= {"launches": len(DEVICE.launches), "response_bytes": len(file)}
    counts["copies"] = DEVICE.copies
    return counts | {"native_ms": native_ms, "device_ms": device_ms}


def critical_steps(queue, file):
    """Of the Huffman stage. None for a file that is not ours, and 0 if it does not settle."""
    scan = read_scan(file, markers.header(file))
    if not native.can_decode(scan) or native.decode(scan, Window.whole(scan, 8)) is None:
        return None
    queue.grid.critical_steps.value = 0
    try:
        decode(queue, scan, Window.whole(scan, 8))
    except UnsettledError:
        return 0
    return queue.grid.critical_steps.value


if __name__ == "__main__":
    allocator.reuse_buffers(Settings().memory_budget_bytes)
    photo, grid = Path(sys.argv[1]).read_bytes(), HostGrid(build(edit=counting_steps))
    steps = (critical_steps(grid, Path(name).read_bytes()) for name in sys.argv[3:])
    counted = count(photo, int(sys.argv[2])) | {"steps": critical_steps(grid, photo)}
    counted["others"] = [each for each in steps if each is not None]
    counted["products"] = [critical_steps(grid, product_on_white(n, 3500)) for n in range(4)]
    print(json.dumps(counted))
