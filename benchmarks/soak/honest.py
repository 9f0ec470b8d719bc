"""Costly but honest requests: beside ordinary clients, under a CPU quota, and in a batch."""

import os
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from statistics import median
from time import perf_counter

import numpy as np
from PIL import Image

from benchmarks.report import Section, Target, table
from benchmarks.soak.floods import Request, resending
from harness.server import FOURTAP, Server, serving, status_of
from harness.synthetic import made_up, photo_like, saved

_BATCH_TIMEOUT, _BATCH_EXCESS, _BATCH_WORKERS = 30, 1.6, 2


def _svg(body: str) -> bytes:
    return f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 800 600">{body}</svg>'.encode()


def _shadows() -> bytes:
    shadow = '<filter id="s"><feDropShadow dx="4" dy="6" stdDeviation="8"/></filter>'
    card = '<rect x="{0}" y="{0}" width="600" height="400" fill="#{1}af" filter="url(#s)"/>'
    return _svg(shadow + "".join(card.format(12 * index, index % 10) for index in range(12)))


def _costly_requests() -> dict[str, Request]:
    points = np.random.default_rng(0).uniform(0, (800, 600), (10_000, 2))
    dot = '<circle cx="{:.1f}" cy="{:.1f}" r="3" style="fill:#27b;opacity:.6"/>'
    photo = photo_like(1600, 1200)
    frames = [Image.fromarray(photo[shift:, shift:][:270, :360]) for shift in range(0, 600, 4)]
    film = saved(frames[0], "WEBP", save_all=True, append_images=frames[1:], method=0)
    scan = saved(photo_like(2480, 3508), "PDF", resolution=300)
    jpeg = saved(photo, "JPEG", quality=90)
    return {
        "SVG with twelve shadows": ("/resize?width=800", _shadows()),
        "Chart of 10,000 points": ("/resize?width=800", _svg("".join(map(dot.format, *points.T)))),
        "Lossless WebP": ("/resize?width=1280&format=webp&lossless", jpeg),
        "WebP at high effort": ("/resize?width=1280&format=webp&effort=high", jpeg),
        "AVIF at high effort": ("/resize?width=800&format=avif&effort=high", jpeg),
        "Scanned PDF": ("/resize?width=1280", scan),
        "Animation of 150 frames": ("/resize?width=240&format=webp&animated", film),
    }


@contextmanager
def _on_half_a_core() -> Iterator[Sequence[str]]:
    """Yield a command that serves in a new control group, which only root can make."""
    root, quota = Path("/sys/fs/cgroup"), ("cpu.max", "50000 100000")
    if (root / "cpu/cpu.cfs_quota_us").exists():
        root, quota = root / "cpu", ("cpu.cfs_quota_us", "50000")
    group = root / f"fourtap-soak-{os.getpid()}"
    group.mkdir()
    try:
        (group / quota[0]).write_text(quota[1])
        yield "sh", "-c", f'echo $$ > {group}/cgroup.procs && exec "$@"', "sh", *FOURTAP
    finally:
        deadline = perf_counter() + 10
        while (group / "cgroup.procs").read_text() and perf_counter() < deadline:
            time.sleep(0.1)
        group.rmdir()


def _seconds(server: Server, request: Request) -> float:
    start = perf_counter()
    return perf_counter() - start if status_of(server, *request) == 200 else float("inf")


def _alone_and_beside_load(
    command: Sequence[str], requests: Sequence[Request]
) -> list[tuple[float, float]]:
    with serving(command, input_formats="all") as server:
        alone = [min(_seconds(server, request) for _ in range(2)) for request in requests]
        with resending(server, [("/resize?width=800", made_up(4000, 3000, "JPEG"))] * 4):
            return [(t, _seconds(server, each)) for t, each in zip(alone, requests, strict=True)]


def _batch() -> tuple[int, int, int]:
    """Return how many jobs were sent at once, how many fit in the timeout, and how many ended."""
    request = "/resize?width=1280", _shadows()
    settings = {"concurrency": _BATCH_WORKERS, "timeout_seconds": _BATCH_TIMEOUT, "queue": 200}
    with serving(FOURTAP, input_formats="all", **settings) as server:  # type: ignore[arg-type]
        with ThreadPoolExecutor(_BATCH_WORKERS) as pool:
            seconds = median(pool.map(_seconds, [server] * 6, [request] * 6))
        count = round(_BATCH_EXCESS * _BATCH_TIMEOUT * _BATCH_WORKERS / seconds)
        with ThreadPoolExecutor(count) as pool:
            statuses = list(pool.map(lambda _: status_of(server, *request), range(count)))
    return count, _BATCH_WORKERS * int(_BATCH_TIMEOUT / seconds), statuses.count(200)


def run() -> Section:
    requests, notes = _costly_requests(), []
    columns = {"All cores": _alone_and_beside_load(FOURTAP, list(requests.values()))}
    try:
        with _on_half_a_core() as command:
            columns["Half a core"] = _alone_and_beside_load(command, list(requests.values()))
    except OSError as error:
        notes.append(f"No CPU quota could be set ({error.strerror}), so none was measured.")
    rows = [
        [name, *("{:.2f} / {:.2f}".format(*times[index]) for times in columns.values())]
        for index, name in enumerate(requests)
    ]
    targets = [
        Target(f"{name}, {label.lower()}", 1000 * beside, None, round(8000 * alone) + 2000, " ms")
        for label, times in columns.items()
        for name, (alone, beside) in zip(requests, times, strict=True)
    ]
    count, fitting, answered = _batch()
    notes.append(
        f"Of {count} SVGs with shadows that were sent at once, {fitting} fit in the timeout, and "
        f"{answered} were answered."
    )
    targets.append(
        Target("Batch: answered, of those that fit", 100 * answered / fitting, 70, None, "%")
    )
    heading = ["Seconds alone / beside four clients", *columns]
    return Section("\n\n".join([table(heading, rows), *notes]), targets)
