"""Requests that take longer than their size allows give way to ordinary ones."""

import select
import socket
import time
from contextlib import ExitStack, contextmanager

import psutil
import pytest

from harness import costly
from harness.server import serving
from harness.synthetic import made_up
from tests.support.gated_server import HELD, SLOW_BUT_FINITE, gated
from tests.support.origin import origin
from tests.support.pictures import decoded
from tests.support.samples import sample
from tests.support.service import (
    answer,
    ask,
    assert_problem,
    await_metric,
    begun,
    metric,
    wait_until,
)

pytestmark = pytest.mark.slow

RESIZE = "/resize?width=8"
# This one is too large for the extra workers, so it needs a worker that a slow file had.
LARGE = "/resize?width=2000"
PATIENT = {"timeout_seconds": 100, "input_formats": "all"}


@pytest.mark.parametrize(
    ("path", "make"),
    [(RESIZE, costly.slow_strips), (RESIZE, costly.slow_filter), ("/info", costly.slow_header)],
)
def test_slow_files_give_up_their_workers(path, make):
    with serving(concurrency=1, **PATIENT) as server, ExitStack() as stack:
        for _ in range(5):
            stack.enter_context(begun(server, path, make()))
        await_metric(server, "overruns_total", 5, allowance="cpu")
        for kind in ("jpeg", "webp"):
            assert ask(server, LARGE, sample(kind)).status_code == 200
        assert metric(server, "overrunning") == 5
        stack.close()
        await_metric(server, "memory_reserved_bytes", 0)
        assert metric(server, "overrunning") == 0


def test_the_first_long_job_runs_beside_busy_workers_and_the_next_waits_its_turn():
    with gated(concurrency=1, timeout_seconds=100) as (server, gate), ExitStack() as stack:
        first = stack.enter_context(begun(server, RESIZE, SLOW_BUT_FINITE))
        await_metric(server, "overrunning", 1)
        second = stack.enter_context(begun(server, RESIZE, SLOW_BUT_FINITE))
        wait_until(lambda: psutil.STATUS_STOPPED in [each.status() for each in server.helpers()])
        ordinary = stack.enter_context(begun(server, LARGE, HELD))
        gate.await_arrivals(1)
        assert len({helper.nice() for helper in server.helpers()}) == 1
        assert answer(first).status_code == answer(second).status_code == 200
        gate.open()
        assert answer(ordinary).status_code == ask(server, RESIZE, sample("gif")).status_code == 200


def test_a_paused_job_that_gives_up_its_memory_is_still_answered():
    large = "/resize?width=1800&format=jpeg"  # Two of these fit the budget.
    with gated(concurrency=1, memory_budget_bytes="200MiB", **PATIENT) as (server, _):
        with ExitStack() as stack:
            calls = [stack.enter_context(begun(server, large, SLOW_BUT_FINITE)) for _ in range(3)]
            (body,) = {answer(call).content for call in calls}
        assert decoded(body).shape == (1800, 1800, 3)
        assert metric(server, "work_stopped_total", reason="evicted") >= 1
        await_metric(server, "memory_reserved_bytes", 0)


def test_the_newest_paused_job_gives_up_its_slot():
    with serving(concurrency=1, queue=2, **PATIENT) as server, ExitStack() as stack:
        calls = []
        for count in range(1, 4):
            calls.append(stack.enter_context(begun(server, RESIZE, costly.slow_strips())))
            await_metric(server, "overrunning", count)
        assert ask(server, RESIZE, sample("jpeg")).status_code == 200
        assert_problem(answer(calls[-1]), 503, "timeout", "far longer than its size")
        assert metric(server, "overrunning") == 2


@pytest.mark.parametrize("limit", [{"queue": 0}, {"memory_budget_bytes": "100MiB"}])
def test_a_running_job_is_evicted_for_its_slot_or_its_memory_after_five_seconds(limit):
    with (
        serving(concurrency=1, **PATIENT, **limit) as server,
        begun(server, RESIZE, costly.slow_strips()) as slow,
    ):
        start = time.monotonic()
        await_metric(server, "overrunning", 1)
        wait_until(lambda: ask(server, "/resize?width=2800", sample("jpeg")).is_success, 90)
        assert time.monotonic() - start > 4.5
        assert_problem(answer(slow), 503, "timeout", "far longer than its size")
        assert metric(server, "work_stopped_total", reason="evicted") == 1


def test_a_large_honest_job_does_not_overrun():
    with serving(**PATIENT) as server:
        response = ask(server, "/resize?scale=1&format=webp", made_up(3000, 2000, "WEBP", blur=4))
        assert (response.status_code, metric(server, "overruns_total")) == (200, 0)


@contextmanager
def following(server, path):
    with socket.create_connection(("127.0.0.1", server.port), timeout=30) as connection:
        connection.sendall(f"GET /images/{path}?width=9 HTTP/1.1\r\nHost: a\r\n\r\n".encode())
        yield connection


def test_links_that_wait_for_their_origin_do_not_keep_others_out():
    with (
        origin() as source,
        serving(source=source.url, concurrency=1, queue=0) as server,
        following(server, "late") as late,
    ):
        wait_until(lambda: source.requests)
        assert ask(server, RESIZE, sample("png")).status_code == 200
        assert answer(late).status_code == 200


def test_dripping_links_are_bounded_and_the_slowest_is_evicted():
    with (
        origin() as source,
        serving(source=source.url, concurrency=1, queue=0) as server,
        ExitStack() as stack,
    ):
        links = [stack.enter_context(following(server, "trickling")) for _ in range(5)]
        await_metric(server, "overruns_total", 5, allowance="transfer")
        wait_until(lambda: ask(server, "/images/a.jpg?width=9").status_code == 200)
        (evicted,), _, _ = select.select(links, [], [], 30)
        assert_problem(answer(evicted), 502, "source_failed", "too slow for a full server")


def test_an_upload_that_drips_loses_its_slot():
    with (
        serving(concurrency=1, queue=0) as server,
        begun(server, RESIZE, length=100_000) as upload,
    ):

        def drip_and_ask():
            upload.sendall(b"x")
            return ask(server, RESIZE, sample("png")).status_code == 200

        await_metric(server, "places_taken", 1)
        wait_until(drip_and_ask, seconds=20)
        assert_problem(answer(upload), 408, "upload_timeout", "very slow")
