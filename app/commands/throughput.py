"""Keeps threads busy for a while, as clients that each wait for their answer would."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from time import perf_counter


def jobs_a_second(job: Callable[[], object], threads: int, seconds: float) -> float:
    def repeat(end: float, _: int) -> int:
        count = 0
        while perf_counter() < end:
            job()
            count += 1
        return count

    start = perf_counter()
    with ThreadPoolExecutor(threads) as pool:
        done = sum(pool.map(partial(repeat, start + seconds), range(threads)))
    return done / (perf_counter() - start)
