"""One request never hurts another, on real servers."""

import re
import signal
import socket
from contextlib import ExitStack, suppress

import numpy as np
import psutil
import pytest

import kernels
from harness import costly
from harness.server import serving
from harness.synthetic import saved
from kernels.jpeg import markers
from tests.support.cases import noise
from tests.support.gated_server import CRASHES_A_HELPER, HELD, STUCK_IN_A_HELPER, gated
from tests.support.pictures import decoded
from tests.support.samples import sample
from tests.support.service import (
    answer,
    ask,
    assert_problem,
    await_metric,
    begun,
    events,
    has_ended,
    metric,
    wait_until,
)

pytestmark = pytest.mark.slow

RESIZE = "/resize?width=8"
SMALL = sample("png")


def test_a_tiff_of_many_pages_is_described_within_the_deadline():
    with serving(timeout_seconds=10) as server, ExitStack() as stack:
        calls = [stack.enter_context(begun(server, "/info", costly.many_pages())) for _ in range(2)]
        assert ask(server, RESIZE, SMALL).status_code == 200
        assert [answer(call).json()["frames"] for call in calls] == [60_000] * 2


@pytest.mark.parametrize(
    ("query", "make"),
    [
        ("width=8", costly.slow_bitmap),
        ("width=3000&format=avif&quality=100", lambda: saved(noise(900, 900), "PNG")),
    ],
    ids=["decoder", "encoder"],
)
def test_slow_work_is_killed_at_its_deadline(query, make):
    with serving(concurrency=2, queue=0, timeout_seconds=3) as server, ExitStack() as stack:
        calls = [stack.enter_context(begun(server, f"/resize?{query}", make())) for _ in range(2)]
        for call in calls:
            assert_problem(answer(call), 503, "timeout")
        await_metric(server, "places_taken", 0)
        assert metric(server, "work_stopped_total", reason="timeout") == 2
        assert len(server.helpers()) <= 1  # the spare
        assert ask(server, RESIZE, sample("webp")).status_code == 200


def test_the_work_of_a_client_that_left_is_killed():
    with gated() as (server, gate):
        with begun(server, RESIZE, STUCK_IN_A_HELPER):
            gate.await_arrivals(1)
        await_metric(server, "work_stopped_total", 1, reason="client_gone")
        await_metric(server, "memory_reserved_bytes", 0)


def test_a_file_that_understates_its_size_gets_no_more_memory():
    with serving(max_input_pixels=1_000_000, memory_budget_bytes="32MiB") as server:
        assert_problem(ask(server, RESIZE, costly.understated_avif()), 422, "damaged_image")
        assert ask(server, RESIZE, sample("avif")).status_code == 200


def test_a_segfault_costs_one_request():
    with gated() as (server, gate), begun(server, RESIZE, HELD) as other:
        gate.await_arrivals(1)
        assert_problem(ask(server, RESIZE, CRASHES_A_HELPER), 422, "damaged_image", "SIGSEGV")
        gate.open()
        assert answer(other).status_code == ask(server, RESIZE, sample("gif")).status_code == 200
        assert [event["by"] for event in events(server, "helper died")] == ["SIGSEGV"]
        assert "in string_at" in server.log.read_text()


def test_a_fatal_signal_leaves_a_traceback_and_no_helper():
    with gated() as (server, gate), begun(server, RESIZE, STUCK_IN_A_HELPER):
        gate.await_arrivals(1)
        helpers = [*server.helpers(), server.template()]
        assert len(helpers) > 1
        server.process.send_signal(signal.SIGSEGV)
        server.process.wait(30)
        wait_until(lambda: all(map(has_ended, helpers)))
        assert "Fatal Python error: Segmentation fault" in server.log.read_text()


@pytest.mark.parametrize("file", [HELD, STUCK_IN_A_HELPER], ids=["thread", "helper"])
def test_sigterm_does_not_wait_for_work_that_never_ends(file):
    with gated(timeout_seconds=2) as (server, gate), ExitStack() as stack:
        call = stack.enter_context(begun(server, RESIZE, file))
        gate.await_arrivals(1)
        server.process.terminate()
        assert_problem(answer(call), 503, "timeout")
        assert server.process.wait(30) == 0


def test_a_frozen_worker_is_left_to_start_and_is_killed_on_sigterm():
    with serving(workers=2, timeout_seconds=0.5) as server:
        wait_until(lambda: len(events(server, "started")) == 2)
        frozen = psutil.Process(events(server, "started")[0]["pid"])
        frozen.suspend()
        server.process.terminate()
        assert server.process.wait(8) == 0  # a ping alone would wait for ten seconds
        assert has_ended(frozen)
        assert events(server, "worker died") == []


@pytest.mark.parametrize("filler", [b"x: y\r\n", b"y"], ids=["many", "one"])
def test_endless_trailers_are_refused(server, filler):
    sent = 0
    with socket.create_connection(("127.0.0.1", server.port), timeout=30) as connection:
        connection.sendall(
            b"POST /info HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n1\r\na\r\n0\r\nx: "
        )
        with suppress(ConnectionError):
            while sent < 200_000_000:
                sent += connection.send(filler * 12_000)
        assert answer(connection).status_code == 400
    assert sent < 20_000_000  # what the kernel buffers


def test_silent_uploads_hold_no_memory_and_give_up_their_places():
    with (
        serving(concurrency=1, queue=3, memory_budget_bytes="200MiB") as server,
        ExitStack() as stack,
    ):
        silent = [stack.enter_context(begun(server, RESIZE, length=128 << 20)) for _ in range(4)]
        await_metric(server, "places_taken", 4)
        assert metric(server, "memory_reserved_bytes") == 0
        wait_until(lambda: ask(server, RESIZE, SMALL).status_code == 200)
        assert_problem(answer(silent[0]), 408, "upload_timeout", "silent")
        assert metric(server, "places_taken") == 3


@pytest.mark.parametrize("budget", ["4GiB", "400MiB"])
def test_a_small_job_passes_large_ones_which_still_finish(budget):
    large = "/resize?width=3000&format=jpeg"  # two fit the smaller budget
    with gated(concurrency=2, memory_budget_bytes=budget) as (server, gate), ExitStack() as stack:
        calls = [stack.enter_context(begun(server, large, HELD)) for _ in range(6)]
        gate.await_arrivals(2)
        await_metric(server, "places_taken", 6)
        for kind in ("png", "webp"):
            assert ask(server, RESIZE, sample(kind)).status_code == 200
        assert gate.arrivals == 2
        gate.open()
        assert [answer(call).status_code for call in calls] == [200] * 6


def test_a_jpeg_of_fill_bytes_is_searched_in_short_steps(server, monkeypatch):
    file, spans, pattern = b"\xff\xd8" + b"\xff" * 5_000_000, [], markers._MARKER
    assert_problem(ask(server, RESIZE, file), 422, "damaged_image")

    class Watched:
        match = pattern.match

        def search(self, data, start, end):
            spans.append(end - start)
            return pattern.search(data, start, end)

    monkeypatch.setattr(markers, "_MARKER", Watched())
    monkeypatch.setattr(markers, "EXTENSION", None)  # which lets go of the GIL
    assert list(markers.segments(file)) == []
    assert max(spans) < 100_000 < len(file) <= sum(spans)


def exchange(server, head, body):
    with socket.create_connection(("127.0.0.1", server.port), timeout=30) as connection:
        connection.sendall(head.encode() + body)
        return b"".join(iter(lambda: connection.recv(1 << 20), b""))


def test_an_http_1_0_client_gets_a_large_png_without_chunks(server):
    head = f"POST /resize?width=1800 HTTP/1.0\r\nContent-Length: {len(SMALL)}\r\n\r\n"
    headers, _, body = exchange(server, head, SMALL).partition(b"\r\n\r\n")
    assert b"content-length: %d\r" % len(body) in headers + b"\r"
    assert np.array_equal(decoded(body), kernels.resize(decoded(SMALL), (1800, 1200)))


def test_bytes_after_a_closing_request_with_an_upgrade_offer_are_ignored(server):
    offer = "Connection: Upgrade, close\r\nUpgrade: h2c"
    head = f"POST /info HTTP/1.1\r\n{offer}\r\nContent-Length: {len(SMALL)}\r\n\r\n"
    assert re.findall(rb"HTTP/1.1 (\d+)", exchange(server, head, SMALL + b"more")) == [b"200"]
