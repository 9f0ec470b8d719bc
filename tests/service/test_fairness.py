"""What a first-come queue answers within a third of the timeout, the scheduler answers too."""

import math
from random import Random

import pytest

from app.scheduling import long_queue
from tests.support.marks import slow
from tests.support.virtual_server import TIMEOUT, Request, first_come_latencies, latencies

AMPLE = 1 << 20


def random_mix(seed):
    """Return steady ordinary work with bursts of costly work, the cores, and the budget."""
    random = Random(seed)
    cores, budget = random.choice([1, 2, 2, 4, 8]), random.choice([AMPLE, AMPLE, 500, 1000])
    load, time, requests = random.uniform(0.5, 1.3), 0, []
    while time < 40:
        seconds = random.uniform(0.1, 1)
        requests.append(Request(time, seconds, mebibytes=random.choice([10, 30, 30, 60])))
        time += seconds * random.uniform(0, 2) / (load * cores)
    # When memory is short, a job that has run for five seconds may be evicted.
    longest = 9 if budget == AMPLE else 4.9
    for _ in range(random.randint(1, 4)):
        start, seconds = random.choice([0, random.uniform(0, 20)]), random.uniform(0.4, longest)
        for _ in range(random.randint(1, 2 * cores)):
            cost = math.inf if random.random() < 0.1 else seconds * random.uniform(0.7, 1)
            requests.append(Request(start + random.random(), cost, True, random.choice([20, 120])))
    return sorted(requests), cores, budget


def lost_requests(seed, monkeypatch):
    mix = random_mix(seed)
    times = zip(mix[0], first_come_latencies(*mix), latencies(*mix, monkeypatch), strict=True)
    return [request for request, plain, ours in times if plain <= TIMEOUT / 3 and ours == math.inf]


@pytest.mark.parametrize("seeds", [range(6), slow(range(6, 100))], ids=["few", "many"])
def test_no_request_is_lost_that_a_first_come_queue_answers_promptly(seeds, monkeypatch):
    assert {seed: lost for seed in seeds if (lost := lost_requests(seed, monkeypatch))} == {}


def only_on_idle_workers(tickets, workers, _timeout_seconds):
    """The released policy of 917b83b: whichever has used the least runs, if a worker is idle."""
    jobs = [ticket for ticket in tickets if ticket.work]
    idle = workers - sum(not job.is_long for job in jobs)
    late = sorted((job for job in jobs if job.is_long), key=lambda job: job.runner.cpu_seconds())
    for rank, job in enumerate(late):
        job.runner.set_paused(rank >= idle)
        job.memory.set_paused(rank >= idle)


def test_the_comparison_fails_a_policy_that_guarantees_no_share(monkeypatch):
    monkeypatch.setattr(long_queue, "take_turns", only_on_idle_workers)
    assert any(lost_requests(seed, monkeypatch) for seed in range(6))


def steady_load(cores):
    return [Request(2 + tenth / 10, cores / 10) for tenth in range(320)]


@pytest.mark.parametrize(("urgent_share", "is_answered"), [(None, True), (0, False)])
def test_one_endless_job_does_not_starve_the_next(urgent_share, is_answered, monkeypatch):
    if urgent_share is not None:
        monkeypatch.setattr(long_queue, "_URGENT_SHARE", urgent_share)
    requests = [Request(0, math.inf, True), Request(0.1, 4, True), *steady_load(2)]
    assert (latencies(requests, 2, AMPLE, monkeypatch)[1] < math.inf) == is_answered


@pytest.mark.parametrize("budget", [AMPLE, 400])
@pytest.mark.parametrize("seconds", [2, 8])
def test_most_of_what_fits_of_a_batch_is_answered(seconds, budget, monkeypatch):
    batch = [Request(0, seconds, True, 150)] * round(1.6 * TIMEOUT * 2 / seconds)
    answered = sum(time < math.inf for time in latencies(batch, 2, budget, monkeypatch))
    assert answered >= 0.7 * 2 * (TIMEOUT // seconds)
