"""Counts what a request asks of the simulated device, and prints that as JSON for `make bench`.

Arguments: the photograph, its width, and then files that should settle.
"""

import json
import sys
from pathlib import Path
from statistics import median
from time import thread_time

from tests.support.simulated_device import DEVICE  # isort: skip

from app import allocator
from app.imaging.options import Options, Size
from app.imaging.pipeline import produce
from app.settings import Settings
from app.startup import open_pipeline
from kernels.jpeg import native
from kernels.jpeg.decode import decode
from kernels.jpeg.scan import Window
from tests.support.jpegs import scan_of


def host_milliseconds(pipeline, data, options):
    """In decode, resize and encode, less the simulator's own."""
    task = pipeline.prepare(data, options)
    DEVICE.reset()
    start = thread_time()
    file = b"".join(produce(pipeline.job(task)))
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
    return on_gpu, counts | {"native_ms": native_ms, "device_ms": device_ms}


def rounds_to_settle(queue, path):
    """None for a file that is not ours, and 0 for one that does not settle."""
    scan = scan_of(path.read_bytes())
    if not native.can_decode(scan) or native.decode(scan, Window.whole(scan, 8)) is None:
        return None
    DEVICE.reset()
    has_settled = decode(queue, scan, Window.whole(scan, 8)) is not None
    return has_settled * sum(name == "settle" for name, _, _ in DEVICE.launches)


if __name__ == "__main__":
    allocator.reuse_buffers(Settings().memory_budget_bytes)
    pipeline, counted = count(Path(sys.argv[1]).read_bytes(), int(sys.argv[2]))
    lane = pipeline.resizer.gpu.lane()
    rounds = {name: rounds_to_settle(lane, Path(name)) for name in sys.argv[3:]}
    print(json.dumps(counted | {"rounds": {k: v for k, v in rounds.items() if v is not None}}))
