"""Times one client's requests, which may use every core."""

from collections.abc import Sequence
from statistics import geometric_mean

import numpy as np

from app.resources import usable_cpus
from benchmarks.report import Section, Target, lead, table
from benchmarks.speed.whole_requests import compare
from benchmarks.workloads import Workload, variations

_SERVERS = "fourtap", "one thread", "libvips on all cores"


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
