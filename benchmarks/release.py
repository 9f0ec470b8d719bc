"""PNG and planning beside the last release, which is built from git and takes turns with us."""

import io
import pickle
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from statistics import geometric_mean, median

import numpy as np
from PIL import Image

import kernels
from benchmarks.report import Section, Target, lead, table
from benchmarks.server import ROOT
from benchmarks.workloads import Workload

RELEASE = "cb492b7"

_ROUNDS = 31
_TIMER = """
import pickle, sys, time
from app import allocator
allocator.reuse_buffers(8 << 30)
{imports}
jobs = dict(
    read=lambda data: decode(probe(data)),
    write=lambda pixels: b"".join(write(pixels)),
    plan=lambda width: build_plan(Axis.whole(4272, width), Axis.whole(2848, width * 2 // 3), 3),
)
while sys.stdin.buffer.peek(1):
    name, argument = pickle.load(sys.stdin.buffer)
    jobs[name](argument + 50 if name == "plan" else argument)  # warms the caches
    start = time.perf_counter()
    jobs[name](argument)
    print(time.perf_counter() - start, flush=True)
"""
_THEN = """
from app.imaging import formats
from app.imaging.png_writer import write_png as write
from kernels.plan import Axis, build_plan
probe, decode = formats.probe, lambda source: formats.decode(source, 1)
"""
_NOW = """
from app.imaging.readers import decode, probe
from app.imaging.writers.png import stream_png
from kernels.png.write import HostRaster
from kernels.resample.plan import Axis, build_plan
write = lambda pixels: stream_png(HostRaster(pixels))
"""


def run(workloads: Sequence[Workload]) -> Section:
    cases: dict[str, tuple[str, Sequence[object]]] = {}
    for workload in workloads:
        image = Image.open(io.BytesIO(workload.data))
        if image.format == "PNG":
            cases[f"Reading {workload.label.partition(' to ')[0].partition(' en')[0]}"] = (
                "read",
                [workload.data] * _ROUNDS,
            )
        size = workload.width, round(workload.width * image.height / image.width)
        cases[f"Writing {workload.label}"] = (
            "write",
            [kernels.resize(np.asarray(image), size)] * _ROUNDS,
        )
    cases["Planning 12 MP to a new width near 320 px"] = "plan", range(305, 305 + _ROUNDS)

    rows, leads = [], {"read": list[float](), "write": list[float](), "plan": list[float]()}
    with _built_release() as folder, _timer(_NOW, ROOT) as now, _timer(_THEN, folder) as then:
        for label, (job, arguments) in cases.items():
            turns = [[_time(each, job, argument) for each in (now, then)] for argument in arguments]
            ours, theirs = map(median, zip(*turns, strict=True))
            rows.append([label, f"{ours:.2f}", f"{theirs:.2f}", lead(theirs / ours)])
            if "screenshot" not in label and "logo" not in label:
                leads[job].append(theirs / ours)
    goals = {
        "read": ("Reading photo PNG", 1.5),
        "write": ("Writing photo PNG", 3),
        "plan": ("Planning", 3),
    }
    targets = [
        Target(f"{name}, against {RELEASE}", geometric_mean(leads[job]), goal)
        for job, (name, goal) in goals.items()
        if leads[job]
    ]
    return Section(table(["Milliseconds", "Now", RELEASE, "Our lead"], rows), targets)


@contextmanager
def _built_release() -> Iterator[Path]:
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, check=True, capture_output=True)
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(f"{folder}/source", filter="data")
        install = "install", "--no-deps", "--target", f"{folder}/built", f"{folder}/source"
        subprocess.run([sys.executable, "-m", "pip", *install], check=True, capture_output=True)
        yield Path(folder, "built")


def _timer(imports: str, folder: Path) -> subprocess.Popen[bytes]:
    command = [sys.executable, "-c", _TIMER.format(imports=imports)]
    return subprocess.Popen(command, cwd=folder, stdin=subprocess.PIPE, stdout=subprocess.PIPE)


def _time(timer: subprocess.Popen[bytes], job: str, argument: object) -> float:
    assert timer.stdin
    assert timer.stdout
    pickle.dump((job, argument), timer.stdin)
    timer.stdin.flush()
    return float(timer.stdout.readline()) * 1000
