"""Whole requests over HTTP from two clients, beside libvips and Pillow."""

import io
import itertools
import re
import statistics
import sys
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from time import perf_counter

import numpy as np
from PIL import Image

from benchmarks.measure import require_alike
from benchmarks.report import Section, Target, bar_chart, lead, table
from benchmarks.workloads import Workload
from harness.server import FOURTAP, Server, post, serving
from kernels.samples import Pixels

_UVICORN = (sys.executable, "-m", "uvicorn", "--no-access-log", "--factory")
_SERVERS = {
    "fourtap": FOURTAP,
    "libvips": (*_UVICORN, "benchmarks.speed.peers:libvips"),
    "libvips on all cores": (*_UVICORN, "benchmarks.speed.peers:libvips_on_all_cores"),
    "libvips to sRGB": (*_UVICORN, "benchmarks.speed.peers:libvips_to_srgb"),
    "one thread": ("env", "FOURTAP_THREADS_PER_REQUEST=1", *FOURTAP),
    "Pillow": (*_UVICORN, "benchmarks.speed.peers:pillow"),
}
_CLIENTS = 2
_ROUNDS = 7
_ROUND_SECONDS = 0.35


@dataclass
class _Result:
    output: bytes
    rates: list[float] = field(default_factory=list)
    latencies: list[float] = field(default_factory=list)
    turns: Iterator[int] = field(default_factory=itertools.count)
    peak_bytes: int = 0
    decode_ms: float = 0

    @property
    def rate(self) -> float:
        return statistics.median(self.rates)


def run(workloads: Sequence[Workload], chart: Path) -> Section:
    results = {
        workload: compare(workload, ("fourtap", "libvips", "Pillow")) for workload in workloads
    }
    rows = []
    for workload, by_server in results.items():
        for name, result in by_server.items():
            first = name == "fourtap"
            rows.append(
                [
                    f"{workload.label} (`{workload.file}`)" if first else "",
                    name,
                    f"{result.rate:.1f}",
                    "" if first else f"{by_server['fourtap'].rate / result.rate:.2f}x",
                    *(f"{ms:.0f}" for ms in np.percentile(result.latencies, (50, 99)) * 1000),
                    f"{len(result.output) / 1000:.0f}",
                    f"{result.peak_bytes / 1e6:.0f}",
                    f"{result.decode_ms:.1f}" if first else "",
                ]
            )
    rates = {w.label: {name: r.rate for name, r in each.items()} for w, each in results.items()}
    chart.write_text(bar_chart("Requests a second (more is better)", rates))
    vips, pillow = (
        [r["fourtap"] / r[peer] for r in rates.values()] for peer in ("libvips", "Pillow")
    )
    heading = ["Workload", "Server", "Requests/s", "Our lead", "p50 ms", "p99 ms", "Output kB"]
    return Section(
        table([*heading, "Peak MB", "Decode alone, ms"], rows),
        [
            Target("Requests a second, against libvips", statistics.geometric_mean(vips), 3),
            Target("The same, on the worst workload", min(vips), 2),
            Target("Requests a second, against Pillow", statistics.geometric_mean(pillow), 4),
        ],
    )


def run_variations(workloads: Sequence[Workload]) -> Section:
    rows = []
    for workload in workloads:
        ours, theirs = compare(workload, ("fourtap", "libvips")).values()
        sizes = f"{len(ours.output) / 1000:.0f} / {len(theirs.output) / 1000:.0f}"
        rows.append(
            [
                workload.label,
                f"{ours.rate:.1f}",
                f"{theirs.rate:.1f}",
                lead(ours.rate / theirs.rate),
                sizes,
            ]
        )
    return Section(table(["Variation", "fourtap", "libvips", "Our lead", "Output kB"], rows))


def compare(
    workload: Workload, names: Iterable[str], rounds: int = _ROUNDS, clients: int = _CLIENTS
) -> dict[str, _Result]:
    with ExitStack() as stack:
        # New processes for each workload, so that the peak memory is its own.
        servers = {name: stack.enter_context(serving(_SERVERS[name])) for name in names}
        results = {}
        for name, server in servers.items():
            with server.connect() as connection:
                results[name] = _Result(post(connection, workload.path(), workload.data))
            # The peers use other filters, so this catches a wrong picture, not a wrong level.
            ours, theirs = (_over_grey(results[key].output) for key in ("fourtap", name))
            require_alike(f"{name}, {workload.label}", theirs, ours, mean_levels=6)
        for name, server in servers.items():  # so that each has its threads and helpers
            _one_round(server, workload, _Result(results[name].output), clients)
        for _ in range(rounds):
            for name, server in servers.items():
                _one_round(server, workload, results[name], clients)
        for name, server in servers.items():
            results[name].peak_bytes = server.memory("VmHWM")
        results["fourtap"].decode_ms = _decode_floor(servers["fourtap"], workload)
    return results


def _one_round(server: Server, workload: Workload, result: _Result, clients: int) -> None:
    def client(_: int) -> float:
        start, count = perf_counter(), 0
        with server.connect() as connection:
            while (sent := perf_counter()) - start < _ROUND_SECONDS:
                output = post(connection, workload.path(next(result.turns)), workload.data)
                if workload.widths == 1 and output != result.output:
                    raise RuntimeError(f"{workload.label}: the answer changed under load")
                result.latencies.append(perf_counter() - sent)
                count += 1
        return count / (sent - start)

    with ThreadPoolExecutor(clients) as pool:
        result.rates.append(sum(pool.map(client, range(clients))))


def _over_grey(png: bytes) -> Pixels:
    image = Image.open(io.BytesIO(png)).convert("RGBA")
    return np.asarray(
        Image.alpha_composite(Image.new("RGBA", image.size, "grey"), image).convert("RGB")
    )


def _decode_floor(server: Server, workload: Workload) -> float:
    """By fourtap's own Server-Timing, with nothing else running."""
    times = []
    with server.connect() as connection:
        for _ in range(9):
            connection.request("POST", workload.path(), workload.data)
            response = connection.getresponse()
            response.read()
            times += re.findall(r"decode;dur=([\d.]+)", response.headers["server-timing"])
    return statistics.median(map(float, times))
