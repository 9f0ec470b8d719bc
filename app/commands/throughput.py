"""Keeps workers busy for a while, as clients that each wait for their answer would."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from time import perf_counter

from app.scheduling.workers import WorkerPool


def jobs_a_second(
    workers: WorkerPool, job: Callable[[], object], clients: int, seconds: float
) -> float:
    failures: list[Exception] = []

    def attempt() -> None:
        try:
            job()
        except Exception as error:
            failures.append(error)

    def client(end: float, _: int) -> int:
        count = 0
        while perf_counter() < end and not failures:
            workers.submit(attempt).result()
            count += 1
        return count

    start = perf_counter()
    with ThreadPoolExecutor(clients) as pool:
        done = sum(pool.map(partial(client, start + seconds), range(clients)))
    if failures:
        raise failures[0]
    return done / (perf_counter() - start)
