"""Timing in turns, and the checks that what was timed is right."""

import os
import statistics
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from time import perf_counter, process_time

import numpy as np
from numpy.typing import ArrayLike

Runners = Mapping[str, Callable[[], object]]
Clock = Callable[[], float]


def race(runners: Runners, rounds: int) -> dict[str, float]:
    """Return each runner's median milliseconds, after a round that warms it up."""
    seconds = _in_turns(runners, 1 + rounds, perf_counter)
    return {name: statistics.median(times[1:]) * 1000 for name, times in seconds.items()}


def least_cpu_ms(runners: Runners, rounds: int) -> dict[str, float]:
    """Return each runner's least CPU time, over all threads."""
    seconds = _in_turns(runners, rounds, process_time)
    return {name: min(times) * 1000 for name, times in seconds.items()}


def _in_turns(runners: Runners, rounds: int, clock: Clock) -> dict[str, list[float]]:
    """Taking turns gives every runner the same noise and the same caches."""
    seconds: dict[str, list[float]] = {name: [] for name in runners}
    for _ in range(rounds):
        for name, run in runners.items():
            seconds[name].append(_seconds(run, clock))
    return seconds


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


def _seconds(run: Callable[[], object], clock: Clock = perf_counter) -> float:
    start = clock()
    run()
    return clock() - start


def require_alike(label: str, actual: ArrayLike, expected: ArrayLike, mean_levels: float) -> None:
    ours, theirs = np.asarray(actual, np.int16), np.asarray(expected, np.int16)
    if ours.shape != theirs.shape:
        raise RuntimeError(f"{label}: the shape is {ours.shape}, not {theirs.shape}")
    if (difference := np.abs(ours - theirs).mean()) > mean_levels:
        raise RuntimeError(f"{label}: the pixels differ by {difference:.2f} levels on average")
