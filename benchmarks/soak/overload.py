"""Requests arrive at ten times the rate that the server can answer, whatever it says to them."""

import asyncio
import os
import statistics
from collections import Counter
from time import perf_counter

import uvloop

from benchmarks.measure import on_cores
from benchmarks.report import Section, Target, table
from harness.server import serving
from harness.synthetic import made_up

_ROUNDS = 5
_PEAK_SECONDS = 5
_FLOOD_SECONDS = 15
_FACTOR = 10
_PIECE_BYTES = 64 << 10


def run() -> Section:
    photo = made_up(4000, 3000, "JPEG")
    head = f"POST /resize?width=1280 HTTP/1.1\r\nContent-Length: {len(photo)}\r\n"
    # Apart, as real clients are: on shared cores, making this load would take much of the CPU.
    cores = sorted(os.sched_getaffinity(0))
    half = len(cores) // 2
    with on_cores(cores[half:]), serving() as server, on_cores(cores[:half] or cores):
        return uvloop.run(_compare(server.port, head, photo, len(cores[half:])))


async def _compare(port: int, head: str, photo: bytes, cores: int) -> Section:
    statuses: Counter[int] = Counter()
    peaks, goodputs, probes = [], [], []
    for _ in range(_ROUNDS):
        peaks.append(await _closed_loop_rate(port, head, photo, clients=2 * cores))
        health = asyncio.create_task(_health_milliseconds(port, perf_counter() + _FLOOD_SECONDS))
        goodputs.append(await _flood(port, head, photo, _FACTOR * peaks[-1], statuses))
        probes += await health

    peak, goodput = statistics.median(peaks), statistics.median(goodputs)
    shares = [100 * flooded / calm for flooded, calm in zip(goodputs, peaks, strict=True)]
    rows = [
        ["Cores for the server; the load comes from the others", str(cores)],
        ["Peak, from clients that wait for their answers", f"{peak:.1f} requests/s"],
        [f"Goodput when {_FACTOR} times that is offered", f"{goodput:.1f} requests/s"],
        ["Of the peak, in each round", ", ".join(f"{share:.0f}%" for share in shares)],
        ["Answers", ", ".join(f"{count:,} x {code}" for code, count in sorted(statuses.items()))],
        ["/health, median and worst", f"{statistics.median(probes):.1f} and {max(probes):.0f} ms"],
    ]
    others = statuses.total() - statuses[200] - statuses[429]
    return Section(
        table([f"12 MP JPEG of {len(photo) / 1e6:.1f} MB to 1280 px", ""], rows),
        [
            Target("Overload: answers other than 200 and 429", others, at_most=0, unit=""),
            Target("Overload: goodput, of the peak", statistics.median(shares), 80, unit="%"),
            Target("Overload: slowest /health", max(probes), at_most=250, unit=" ms"),
        ],
    )


async def _flood(port: int, head: str, body: bytes, rate: float, statuses: Counter[int]) -> float:
    """Successes a second while the flood lasts; the queue's draining afterwards does not count."""
    start, in_time = perf_counter(), 0

    async def request() -> None:
        nonlocal in_time
        status = await _exchange(port, head, body)
        statuses[status] += 1
        in_time += status == 200 and perf_counter() - start < _FLOOD_SECONDS

    async with asyncio.TaskGroup() as tasks:
        for number in range(int(rate * _FLOOD_SECONDS)):
            await asyncio.sleep(start + number / rate - perf_counter())
            tasks.create_task(request())
        if perf_counter() - start > 1.05 * _FLOOD_SECONDS:
            raise RuntimeError("this machine cannot make the load fast enough")
    return in_time / _FLOOD_SECONDS


async def _closed_loop_rate(port: int, head: str, body: bytes, clients: int) -> float:
    async def client() -> int:
        answered = 0
        while perf_counter() - start < _PEAK_SECONDS:
            answered += await _exchange(port, head, body) == 200
        return answered

    start = perf_counter()
    return sum(await asyncio.gather(*(client() for _ in range(clients)))) / (perf_counter() - start)


async def _health_milliseconds(port: int, end: float) -> list[float]:
    times = []
    while (sent := perf_counter()) < end:
        if await _exchange(port, "GET /health HTTP/1.1\r\n", b"") != 200:
            raise RuntimeError("/health failed under load")
        times.append((perf_counter() - sent) * 1000)
        await asyncio.sleep(0.1)
    return times


async def _exchange(port: int, head: str, body: bytes) -> int:
    """The status, or 0 if there was none. As curl does, it stops uploading once it is refused."""
    try:
        async with asyncio.timeout(60):
            reader, writer = await asyncio.open_connection("127.0.0.1", port)
            writer.write(f"{head}Host: soak\r\nConnection: close\r\n\r\n".encode())
            upload = asyncio.create_task(_upload(writer, body))
            try:
                status = int((await reader.readuntil(b"\r\n")).split()[1])
                while status == 200 and await reader.read(1 << 20):
                    pass
                return status
            finally:
                upload.cancel()
                writer.transport.abort()
    except (OSError, EOFError):
        return 0


async def _upload(writer: asyncio.StreamWriter, body: bytes) -> None:
    for start in range(0, len(body), _PIECE_BYTES):
        writer.write(memoryview(body)[start : start + _PIECE_BYTES])
        await writer.drain()
        await asyncio.sleep(0)
