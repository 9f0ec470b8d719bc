"""The queue, the memory budget and the deadlines, on real servers."""

import re
import socket
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import httpx
import pytest

from harness.server import serving
from harness.synthetic import saved
from tests.support.cases import noise
from tests.support.gated_server import FAILS_AT_ONCE, FAILS_HALF_WAY, HELD, gated
from tests.support.marks import slow
from tests.support.pictures import png_claiming
from tests.support.service import (
    answer,
    ask,
    assert_problem,
    await_metric,
    begun,
    events,
    metric,
    wait_until,
)

SMALL = saved(noise(300, 200), "PNG")
RESIZE = "/resize?width=8"


@pytest.mark.parametrize("command", ["serve", slow("uvicorn")])
def test_a_full_queue_refuses_at_once_while_health_answers(command):
    with gated(command, concurrency=1, queue=1) as (server, gate), ExitStack() as stack:
        admitted = [stack.enter_context(begun(server, RESIZE, HELD)) for _ in range(2)]
        await_metric(server, "queue_depth", 1)
        gate.await_arrivals(1)
        assert ask(server, "/health").status_code == 200

        with begun(server, RESIZE, b"only the start", length=50 << 20) as unfinished:
            assert_problem(answer(unfinished), 429, "busy")
        # This client sends everything before it reads, and must not get a reset.
        refused = ask(server, RESIZE, bytes(50 << 20))
        assert (refused.status_code, refused.headers["retry-after"]) == (429, "1")
        assert metric(server, "requests_total", route="/resize", status="429") == 2
        assert sum(line.get("code") == "busy" for line in events(server, "request")) == 2

        gate.open()
        assert [answer(connection).status_code for connection in admitted] == [200, 200]
        assert ask(server, RESIZE, SMALL).status_code == 200


@pytest.mark.slow
def test_a_client_that_leaves_frees_its_place_and_its_queued_work():
    with gated(concurrency=1, queue=2) as (server, gate), begun(server, RESIZE, HELD) as first:
        gate.await_arrivals(1)
        with begun(server, RESIZE, HELD), begun(server, RESIZE, b"half", length=8):
            await_metric(server, "places_taken", 3)
        await_metric(server, "places_taken", 1)
        gate.open()
        assert answer(first).status_code == ask(server, RESIZE, SMALL).status_code == 200
        assert gate.arrivals == 1
        assert metric(server, "requests_total", status="499") == 2
        await_metric(server, "memory_reserved_bytes", 0)


@pytest.mark.slow
def test_work_past_its_deadline_keeps_its_place_until_it_ends():
    with gated(concurrency=1, queue=0, timeout_seconds=1) as (server, gate):
        assert_problem(ask(server, RESIZE, HELD), 503, "timeout", "FOURTAP_TIMEOUT_SECONDS")
        assert_problem(ask(server, RESIZE, SMALL), 429, "busy")
        assert metric(server, "memory_reserved_bytes") > 0
        assert_problem(ask(server, "/ready"), 503, "overdue")
        assert metric(server, "work_overdue") == metric(server, "work_stopped_total") == 1
        gate.open()
        await_metric(server, "places_taken", 0)
        assert ask(server, "/ready").status_code == 200
        assert metric(server, "memory_reserved_bytes") == 0


@pytest.fixture(scope="module")
def strict():
    with gated(timeout_seconds=2, max_upload_bytes="1MB", memory_budget_bytes="400MiB") as (
        server,
        _,
    ):
        yield server


@pytest.mark.slow
def test_a_stalled_upload(strict):
    with begun(strict, RESIZE, SMALL[:100], length=len(SMALL)) as connection:
        assert_problem(answer(connection), 408, "upload_timeout")
    await_metric(strict, "places_taken", 0)


def test_a_stalled_reader_holds_memory_but_no_place_and_is_cut_off(strict):
    with begun(strict, "/resize?width=3000&method=lanczos", SMALL) as connection:
        assert connection.recv(12) == b"HTTP/1.1 200"
        await_metric(strict, "places_taken", 0)
        assert metric(strict, "memory_reserved_bytes") > 0
        await_metric(strict, "memory_reserved_bytes", 0)
        received = b""
        with suppress(ConnectionResetError):
            while piece := connection.recv(1 << 20):
                received += piece
    assert b"IEND" not in received[-40:]


def test_too_many_bytes_declared_or_chunked(strict):
    with begun(strict, RESIZE, length=1_000_001) as connection:
        assert_problem(answer(connection), 413, "upload_too_large", "1,000,000 bytes")
    assert_problem(ask(strict, RESIZE, iter([bytes(1 << 16)] * 200)), 413, "upload_too_large")
    assert ask(strict, RESIZE, SMALL.ljust(1_000_000, b"\0")).status_code == 200


def test_a_job_that_could_never_fit_is_refused(strict):
    response = ask(strict, RESIZE, png_claiming(15000, 15000))
    assert_problem(response, 422, "over_memory_budget", "FOURTAP_MEMORY_BUDGET_BYTES")


def test_endless_headers_are_cut_off(strict):
    with socket.create_connection(("127.0.0.1", strict.port), timeout=30) as connection:
        connection.sendall(b"POST /resize HTTP/1.1\r\nx: " + b"y" * 66_000)
        assert answer(connection).status_code == 400


@pytest.mark.slow
def test_headers_that_never_end_are_dropped():
    # Through uvicorn's own command, to shorten the keep-alive that the deadline includes.
    flags = "--http", "app.server.protocol:GuardedProtocol", "--timeout-keep-alive", "1"
    with (
        serving(
            (sys.executable, "-m", "uvicorn", "app.main:app", *flags), timeout_seconds=0.2
        ) as server,
        socket.create_connection(("127.0.0.1", server.port), timeout=30) as connection,
    ):
        connection.sendall(b"POST /resize HTTP/1.1\r\nx: y")
        assert connection.recv(1) == b""


def test_a_fault_before_the_first_byte_gives_no_traceback(strict):
    response = ask(strict, f"/resize?width={FAILS_AT_ONCE}", SMALL)
    assert_problem(response, 500, "internal_error")
    assert "planted" not in response.text
    assert "planted" in events(strict, "failure")[-1]["traceback"]


def test_a_fault_after_the_first_byte_aborts_the_connection(strict):
    with pytest.raises(httpx.TransportError):  # noise, so that it fills several chunks
        ask(strict, f"/resize?width={FAILS_HALF_WAY}", saved(noise(300, 300), "PNG"))
    await_metric(strict, "memory_reserved_bytes", 0)


@pytest.mark.slow
def test_a_large_job_waits_for_the_budget():
    large = "/resize?width=2000"  # estimated at over half of the budget
    with (
        gated(concurrency=2, memory_budget_bytes="80MiB") as (server, gate),
        begun(server, large, HELD) as first,
    ):
        gate.await_arrivals(1)
        with begun(server, large, HELD) as second:
            await_metric(server, "places_taken", 2)
            # A later and smaller request is answered, so the second has had its chance to start.
            assert ask(server, "/info", saved(noise(9, 9), "PNG")).status_code == 200
            await_metric(server, "places_taken", 2)
            assert gate.arrivals == 1
            assert 40 << 20 < metric(server, "memory_reserved_bytes") <= 80 << 20
            gate.open()
            assert answer(first).status_code == answer(second).status_code == 200


@pytest.mark.slow
def test_an_upload_counts_against_the_budget_as_it_arrives():
    with serving(memory_budget_bytes="20MB") as server:
        with begun(server, RESIZE, bytes(3_000_000), length=15_000_000):
            await_metric(server, "memory_reserved_bytes", 3_000_000)
        assert_problem(ask(server, RESIZE, bytes(20_000_001)), 422, "over_memory_budget")


def test_pipelined_requests_are_all_answered_in_order(server):
    post = b"POST /resize?width=%d HTTP/1.1\r\nContent-Length: %d\r\n\r\n%s"
    gets = b"GET /ready HTTP/1.1\r\n\r\n" * 100
    requests = b"".join(gets + post % (width, len(SMALL), SMALL) for width in range(1, 9))
    with (
        socket.create_connection(("127.0.0.1", server.port), timeout=30) as connection,
        ThreadPoolExecutor(1) as sender,
    ):
        sender.submit(connection.sendall, requests + b"GET /ready HTTP/1.0\r\n\r\n")
        answers = b"".join(iter(lambda: connection.recv(1 << 20), b""))
    assert answers.count(b"HTTP/1.1 200 OK\r\n") == 8 * 101 + 1
    assert list(map(int, re.findall(rb"x-image-width: (\d+)", answers))) == list(range(1, 9))


@pytest.mark.slow
def test_a_long_pipeline_holds_little_memory(strict):
    before = strict.memory()
    with socket.create_connection(("127.0.0.1", strict.port), timeout=1) as connection:
        with suppress(TimeoutError, ConnectionError):
            connection.sendall(b"GET /health HTTP/1.1\r\n\r\n" * 350_000)
        wait_until(lambda: metric(strict, "requests_total", route="/health") > 500)
        assert strict.memory() - before < 10 << 20


@pytest.mark.slow
def test_a_client_that_pipelines_two_requests_and_leaves_is_no_failure():
    post = b"POST /resize?width=8 HTTP/1.1\r\nContent-Length: %d\r\n\r\n%s" % (len(HELD), HELD)
    with gated() as (server, gate):
        with socket.create_connection(("127.0.0.1", server.port), timeout=30) as connection:
            connection.sendall(post * 2)
            gate.await_arrivals(1)
        await_metric(server, "requests_total", 1, route="/resize", status="499")
        gate.open()
        await_metric(server, "places_taken", 0)
        assert events(server, "failure") == []
