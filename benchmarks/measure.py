"""Timing in turns, and the checks that what was timed is right."""

import os
import statistics
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from time import perf_counter

import numpy as np
from numpy.typing import ArrayLike


def race(runners: Mapping[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """Median milliseconds. Taking turns gives every runner the same noise and the same caches."""
    seconds: dict[str, list[float]] = {name: [] for name in runners}
    for _ in range(1 + rounds):
        for name, run in runners.items():
            seconds[name].append(_seconds(run))
    return {name: statistics.median(times[1:]) * 1000 for name, times in seconds.items()}


def paired(
    first: Callable[[], object], second: Callable[[], object], rounds: int
) -> tuple[float, float]:
    """The first's median milliseconds, and the median of what the second adds in the same round."""
    times = []
    for turn in range(rounds):  # each goes first in turn
        order = (
            {"first": first, "second": second} if turn % 2 else {"second": second, "first": first}
        )
        times.append({name: _seconds(run) * 1000 for name, run in order.items()})
    added = statistics.median(each["second"] - each["first"] for each in times)
    return statistics.median(each["first"] for each in times), added


@contextmanager
def on_cores(cores: Iterable[int]) -> Iterator[None]:
    """Processes that start meanwhile stay on them."""
    usual = os.sched_getaffinity(0)
    os.sched_setaffinity(0, cores)
    try:
        yield
    finally:
        os.sched_setaffinity(0, usual)


def _seconds(run: Callable[[], object]) -> float:
    start = perf_counter()
    run()
    return perf_counter() - start


def require_alike(label: str, actual: ArrayLike, expected: ArrayLike, mean_levels: float) -> None:
    ours, theirs = np.asarray(actual, np.int16), np.asarray(expected, np.int16)
    if ours.shape != theirs.shape:
        raise RuntimeError(f"{label}: the shape is {ours.shape}, not {theirs.shape}")
    if (difference := np.abs(ours - theirs).mean()) > mean_levels:
        raise RuntimeError(f"{label}: the pixels differ by {difference:.2f} levels on average")
