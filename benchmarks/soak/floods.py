"""Ordinary requests beside clients that resend damaged files, slow files or dripping links."""

import threading
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import cycle, islice
from time import perf_counter

import numpy as np

from benchmarks.report import Section, Target, table
from harness import costly
from harness.server import Server, serving, status_of
from harness.synthetic import made_up

Request = tuple[str, bytes | None]

_SECONDS = 60
_PAUSE_SECONDS = 0.05
_DRIP_SECONDS = 0.2
_RESIZE = "/resize?width=320"


class _Origin(BaseHTTPRequestHandler):
    """Serves /photo.jpg at once, and any other path one byte at a time."""

    photo = b""

    def do_GET(self) -> None:
        with suppress(OSError):
            self.wfile.write(b"HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n" % len(self.photo))
            if self.path == "/photo.jpg":
                self.wfile.write(self.photo)
                return
            for index in range(int(_SECONDS / _DRIP_SECONDS)):
                self.wfile.write(self.photo[index : index + 1])
                time.sleep(_DRIP_SECONDS)


class _OriginServer(ThreadingHTTPServer):
    request_queue_size = 256


@contextmanager
def _origin(photo: bytes) -> Iterator[str]:
    _Origin.photo = photo
    with _OriginServer(("127.0.0.1", 0), _Origin) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


@contextmanager
def resending(server: Server, requests: Sequence[Request]) -> Iterator[Counter[int]]:
    """Keep a client sending each request, and count the statuses that they get."""
    statuses, enough = Counter[int](), threading.Event()

    def resend(request: Request) -> None:
        while not enough.is_set():
            statuses[status_of(server, *request)] += 1

    with ThreadPoolExecutor(len(requests)) as pool:
        for request in requests:
            pool.submit(resend, request)
        try:
            yield statuses
        finally:
            enough.set()
            server.process.kill()  # The slow requests would take until their deadline.


def _time_beside(
    origin: str, flood: Sequence[Request], ordinary: dict[str, Request]
) -> tuple[dict[str, list[float]], int]:
    """Return the milliseconds of each ordinary request, and how many of them failed."""
    milliseconds, failures = {name: list[float]() for name in ordinary}, 0
    with serving(input_formats="all", source=origin) as server, resending(server, flood):
        end, turns = perf_counter() + _SECONDS, cycle(ordinary.items())
        while (sent := perf_counter()) < end:
            name, request = next(turns)
            failures += status_of(server, *request) != 200
            milliseconds[name].append((perf_counter() - sent) * 1000)
            time.sleep(_PAUSE_SECONDS)
    return milliseconds, failures


def _large_jobs_lost(steady: Request) -> int:
    """Return how many large, honest jobs fail while four clients keep every worker busy."""
    photo, grain = made_up(4000, 3000, "JPEG", blur=4), made_up(6000, 4000, "WEBP", blur=4)
    jobs = [
        ("/resize?scale=1&format=webp", photo),
        ("/resize?width=2500&format=avif", photo),
        ("/resize?width=2500&format=gif", photo),
        ("/resize?width=2500", grain),
    ]
    with serving() as server, resending(server, [steady] * 4):
        return sum(status_of(server, *job) != 200 for job in jobs)


def run() -> Section:
    jpeg = made_up(800, 600, "JPEG")
    ordinary: dict[str, Request] = {
        "JPEG": (_RESIZE, jpeg),
        "WebP": (_RESIZE, made_up(320, 240, "WEBP")),
        "Link": ("/images/photo.jpg?width=320", None),
    }
    slow: list[Request] = [
        ("/resize?width=8", costly.slow_strips()),
        (_RESIZE, costly.slow_filter()),
        ("/info", costly.slow_header()),
    ]
    # For each flood: its requests, and the percentile and milliseconds that are the targets.
    floods: dict[str, tuple[list[Request], int, dict[str, int]]] = {
        "8 senders of damaged files": ([(_RESIZE, costly.damaged_webp())] * 8, 50, {"WebP": 100}),
        "8 senders of slow files": (list(islice(cycle(slow), 8)), 99, {"JPEG": 300, "WebP": 1000}),
        "60 senders of slow files": (slow * 20, 99, {"JPEG": 300}),
        "66 dripping links": (
            [("/images/drip.jpg?width=320", None)] * 66,
            99,
            {"JPEG": 300, "WebP": 1000},
        ),
    }
    rows, targets = [], []
    with _origin(jpeg) as origin:
        for label, (flood, percentile, limits) in floods.items():
            times, failures = _time_beside(origin, flood, ordinary)
            spreads = (np.percentile(each, (50, 99, 100)) for each in times.values())
            cells = ("{:.0f} / {:.0f} / {:.0f}".format(*spread) for spread in spreads)
            rows.append([label, *cells, f"{failures} of {sum(map(len, times.values()))}"])
            targets.append(Target(f"{label}: ordinary requests failed", failures, None, 0, ""))
            for name, limit in limits.items():
                measured = float(np.percentile(times[name], percentile))
                targets.append(
                    Target(f"{label}: {name} p{percentile}", measured, None, limit, " ms")
                )
    lost = _large_jobs_lost(ordinary["WebP"])
    targets.append(Target("Large honest jobs lost under steady load", lost, None, 0, ""))
    heading = ["Beside", *(f"{name}, p50 / p99 / worst ms" for name in ordinary), "Failed"]
    return Section(table(heading, rows), targets)
