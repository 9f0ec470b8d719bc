"""Small requests beside bad neighbours: costly files, stalled uploads and killed helpers."""

import re
import socket
import threading
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from functools import partial
from itertools import cycle
from time import perf_counter

import numpy as np
import psutil

from benchmarks.report import Section, Target, table
from harness import costly
from harness.server import Server, post, serving, status_of
from harness.synthetic import made_up

_SECONDS = 60
_SMALL_EVERY = 0.05
_TIMEOUT = 3
_SMALL = "/resize?width=32"


def run() -> Section:
    smalls = {name: made_up(64, 64, name) for name in ("JPEG", "PNG", "WEBP")}
    statuses, milliseconds, others = _steady_beside_neighbours(smalls)
    rows: list[list[object]] = [
        [f"64x64 {name}", len(times), *(f"{ms:.0f}" for ms in np.percentile(times, (50, 99, 100)))]
        for name, times in milliseconds.items()
    ]
    mixed = ", ".join(f"{count} x {what}" for what, count in sorted(others.items()))
    lost = statuses.total() - statuses[200]
    return Section(
        f"{table(['Small request', 'Sent', 'p50 ms', 'p99 ms', 'Worst ms'], rows)}\n\n"
        f"Mixed in: {mixed}.",
        [
            Target("Bad neighbours: small requests lost", lost, at_most=0, unit=""),
            Target(
                "The slowest of those behind six 12 MP WebP jobs",
                _behind_large(smalls),
                None,
                500,
                " ms",
            ),
            Target("The same with a 2 GiB budget", _behind_large(smalls, "2GiB"), None, 500, " ms"),
            Target(
                "A request beside three slow readers", _beside_slow_readers(), None, 2000, " ms"
            ),
            Target("A killed job's place is free after", _until_free(), at_most=500, unit=" ms"),
            Target("Slowest /health beside 100 MB of fill bytes", _beside_fill(), None, 250, " ms"),
        ],
    )


def _steady_beside_neighbours(
    smalls: dict[str, bytes],
) -> tuple[Counter[int], dict[str, list[float]], Counter[str]]:
    statuses: Counter[int] = Counter()
    others: Counter[str] = Counter()
    milliseconds: dict[str, list[float]] = {name: [] for name in smalls}
    files = cycle(
        [
            (_SMALL, costly.slow_bitmap()),
            ("/info", costly.many_pages()),
            ("/resize?width=8600&format=webp", made_up(1000, 1000, "JPEG", blur=2)),
            (_SMALL, costly.understated_avif()),
            *((_SMALL, costly.with_slow_profile(name)) for name in ("PNG", "JPEG")),
            (_SMALL, costly.hidden_scans()),
            (_SMALL, costly.empty_tables()),
            (_SMALL, costly.long_orientation()),
            (f"{_SMALL}&metadata=copyright", costly.many_texts()),
            ("/info", costly.large_tiff()),
            (f"{_SMALL}&animated", costly.film_with_a_large_profile()),
            (_SMALL, costly.empty_deflate_blocks()),
            (_SMALL, costly.one_bit_scan()),
            *[(_SMALL, made_up(2000, 1500, "WEBP"))] * 2,
        ]
    )
    enough = threading.Event()

    def send_costly() -> None:
        others[f"costly file answered {status_of(server, *next(files))}"] += 1

    def stall() -> None:
        with socket.create_connection(("127.0.0.1", server.port), timeout=60) as connection:
            connection.sendall(b"POST /info HTTP/1.1\r\nContent-Length: 134217728\r\n\r\n")
            with suppress(OSError):
                connection.recv(1)
        others["stalled upload"] += 1

    def kill() -> None:
        for helper in server.helpers()[:1]:
            with suppress(psutil.NoSuchProcess):
                helper.kill()
                others["killed helper"] += 1
        enough.wait(5)

    def repeat(action: Callable[[], None]) -> None:
        while not enough.is_set():
            action()

    actions = [send_costly] * 2 + [stall] * 40 + [kill]
    with (
        serving(concurrency=2, timeout_seconds=_TIMEOUT) as server,
        ThreadPoolExecutor(len(actions)) as pool,
        ExitStack() as stack,
    ):
        stack.callback(enough.set)
        running = [pool.submit(repeat, action) for action in actions]
        end, turns = perf_counter() + _SECONDS, cycle(smalls.items())
        while (sent := perf_counter()) < end:
            name, file = next(turns)
            statuses[status_of(server, _SMALL, file)] += 1
            milliseconds[name].append((perf_counter() - sent) * 1000)
            time.sleep(_SMALL_EVERY)
    for neighbour in running:
        neighbour.result()
    return statuses, milliseconds, others


def _milliseconds(server: Server, path: str, body: bytes | None) -> float:
    start = perf_counter()
    if status_of(server, path, body) != 200:
        raise RuntimeError(f"{path} failed")
    return (perf_counter() - start) * 1000


def _behind_large(smalls: dict[str, bytes], budget: str = "") -> float:
    photo = made_up(4000, 3000, "JPEG")
    with (
        serving(concurrency=2, timeout_seconds=100, memory_budget_bytes=budget) as server,
        ThreadPoolExecutor(6) as pool,
    ):
        large = partial(_milliseconds, server, "/resize?scale=1&format=webp", photo)
        running = [pool.submit(large) for _ in range(6)]
        time.sleep(2)
        waited = max(_milliseconds(server, _SMALL, small) for small in smalls.values())
        if all(job.done() for job in running):
            raise RuntimeError("the large jobs were not in the way")
        for job in running:
            job.result()
    return waited


def _beside_slow_readers() -> float:
    photo = made_up(2000, 1500, "JPEG", blur=4)
    head = b"POST /resize?width=2000 HTTP/1.1\r\nContent-Length: %d\r\n\r\n" % len(photo)
    with serving(memory_budget_bytes="256MiB") as server, ExitStack() as stack:
        for _ in range(3):
            reader = stack.enter_context(socket.socket())
            reader.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
            reader.connect(("127.0.0.1", server.port))
            reader.sendall(head + photo)
        time.sleep(2)
        return _milliseconds(server, "/resize?width=2000", photo)


def _until_free() -> float:
    with serving(timeout_seconds=_TIMEOUT) as server, server.connect() as connection:
        post(connection, _SMALL, made_up(64, 64, "PNG"))
        if status_of(server, _SMALL, costly.slow_bitmap()) != 503:
            raise RuntimeError("the slow bitmap was not slow")
        start = perf_counter()
        while perf_counter() - start < 60:
            connection.request("GET", "/metrics")
            if re.search(rb"^fourtap_places_taken 0", connection.getresponse().read(), re.M):
                break
        return (perf_counter() - start) * 1000


def _beside_fill() -> float:
    with serving() as server, ThreadPoolExecutor(1) as pool:
        refusal = pool.submit(status_of, server, _SMALL, b"\xff\xd8" + b"\xff" * 100_000_000)
        times = []
        while not refusal.done():
            times.append(_milliseconds(server, "/health", None))
    return max(times)
