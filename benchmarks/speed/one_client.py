"""Times one client's requests, which may use every core, and what `effort` trades."""

import io
from collections.abc import Sequence
from functools import partial
from statistics import geometric_mean

import numpy as np
from PIL import Image

from app.resources import usable_cpus
from app.settings import Settings
from app.startup import open_pipeline
from benchmarks.measure import race
from benchmarks.report import Section, Target, lead, table
from benchmarks.speed.features import convert
from benchmarks.speed.whole_requests import compare
from benchmarks.workloads import Workload, variations

_SERVERS = "fourtap", "one thread", "libvips on all cores"
_EFFORTS = "low", "medium", "high"


def run(workloads: Sequence[Workload]) -> Section:
    outputs = [each for each in variations(workloads) if each.label.startswith("To ")]
    rows, leads, gains, cores = [], {}, {}, usable_cpus()
    for workload in (*workloads, *outputs):
        results = compare(workload, _SERVERS, rounds=5, clients=1).values()
        ours, alone, theirs = (1000 * float(np.median(each.latencies)) for each in results)
        leads[workload.label], gains[workload.label] = theirs / ours, alone / ours
        # This is Amdahl's law, solved for the share that more cores cannot shorten.
        serial = min(max((cores * ours / alone - 1) / max(cores - 1, 1), 0), 1)
        share = "" if "AVIF" in workload.label else f"{serial:.0%}"
        times = (f"{ms:.1f}" for ms in (ours, alone, theirs))
        rows.append([workload.label, *times, lead(theirs / ours), share])
    mean = geometric_mean(leads[each.label] for each in workloads)
    targets = [Target("One client, against libvips on all cores", mean, 4)]
    targets += [
        Target(f"One client, against one thread: {label}", gain, 1.5)
        for label, gain in gains.items()
        if label.startswith("12 MP JPEG")
    ]
    targets += [Target("One client, AVIF out", leads[name], 1) for name in leads if "AVIF" in name]
    heading = ["Median ms", "fourtap", "With one thread", "libvips", "Our lead", "Serial share"]
    return Section(table(heading, rows), targets)


def run_effort(workloads: Sequence[Workload]) -> Section:
    pipeline, rows = open_pipeline(Settings(backend="native")), []
    photos = {each.file: each.data for each in workloads if "JPEG" in each.label}
    for name, photo in photos.items():
        exact = _pixels(convert(pipeline, photo, "width=1280"))
        for format in ("webp", "avif"):
            query = f"width=1280&format={format}&effort="
            runners = {each: partial(convert, pipeline, photo, query + each) for each in _EFFORTS}
            cells = []
            for effort, ms in race(runners, rounds=2).items():
                file = runners[effort]()
                decibels = 10 * np.log10(255**2 / np.mean((_pixels(file) - exact) ** 2))
                cells.append(f"{ms:.0f} ms, {len(file) / 1000:.0f} kB, {decibels:.1f} dB")
            rows.append([f"`{name}` to {format}", *cells])
    return Section(table(["To 1280 px", *(f"`{effort}`" for effort in _EFFORTS)], rows))


def _pixels(file: bytes) -> np.ndarray:
    return np.asarray(Image.open(io.BytesIO(file)).convert("RGB"), float)
