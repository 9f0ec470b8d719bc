"""The token, the log, metrics, draining and worker processes, on real servers."""

import os
import signal

import pytest

from harness.server import FOURTAP, serving
from harness.tools import need, need_program, run
from tests.support.gated_server import HELD, gated
from tests.support.marks import slow
from tests.support.samples import sample
from tests.support.service import answer, ask, assert_problem, begun, events, metric, wait_until

RESIZE = "/resize?width=8"
TOKEN = "s3cret-t0ken"


@pytest.fixture(scope="module")
def guarded():
    with serving(token=TOKEN) as server:
        yield server


@pytest.mark.parametrize(
    "offered", ["", "Bearer wrong", f"Bearer {TOKEN}x", f"Basic {TOKEN}", "Bearer \xe9"]
)
@pytest.mark.parametrize("path", [RESIZE, "/resize/many?sizes=8x", "/info"])
def test_the_token_is_checked_before_the_body_is_read(guarded, path, offered):
    with begun(guarded, path, length=1000, headers=f"Authorization: {offered}\r\n") as connection:
        response = answer(connection)
    assert_problem(response, 401, "unauthorized")
    assert response.headers["www-authenticate"] == "Bearer"


def test_what_stays_open_without_the_token(guarded):
    paths = "/health", "/ready", "/", "/docs", "/openapi.json", "/static/client.js"
    assert {ask(guarded, path).status_code for path in paths} == {200}
    assert ask(guarded, "/metrics").status_code == 401


def test_one_log_line_a_request_and_no_secret_in_it(guarded):
    headers = {"authorization": f"bearer {TOKEN}", "x-request-id": "logged"}
    assert ask(guarded, RESIZE, sample("png"), headers=headers).status_code == 200
    ask(guarded, f"/{TOKEN}%0Aforged?token={TOKEN}", headers=headers)

    def lines():
        return [line for line in events(guarded, "request") if line["request_id"] == "logged"]

    wait_until(lambda: len(lines()) >= 2)
    resized, missed = lines()
    assert (resized["status"], resized["input"], resized["output"]) == (200, "png 48x32", "png 8x5")
    assert (missed["status"], missed["route"]) == (404, "other")
    assert TOKEN not in guarded.log.read_text()


@pytest.mark.slow
def test_metrics_count_requests_under_bounded_labels():
    with serving(memory_budget_bytes=10**9) as server:
        backend = ask(server, RESIZE, sample("png")).headers["x-backend"]
        ask(server, RESIZE, b"text")
        ask(server, "/any-path-at-all")
        assert metric(server, "requests_total", route="/resize", status="200") == 1
        assert metric(server, "requests_total", route="/resize", status="415") == 1
        assert metric(server, "stage_seconds_count", stage="decode") == 1
        assert metric(server, "backend", backend=backend) == 1
        assert metric(server, "memory_budget_bytes") == 10**9
        assert "any-path" not in ask(server, "/metrics").text


@pytest.mark.parametrize("workers", [1, slow(2)])
@pytest.mark.slow
def test_sigterm_finishes_the_requests_in_flight(workers):
    with gated(workers=workers) as (server, gate):
        wait_until(lambda: len(events(server, "started")) == workers)
        with begun(server, RESIZE, HELD) as in_flight:
            gate.await_arrivals(1)
            server.process.terminate()
            wait_until(lambda: len(events(server, "draining")) == workers)
            if workers == 1:
                assert_problem(ask(server, "/ready"), 503, "draining")
                assert_problem(ask(server, RESIZE, HELD), 503, "draining")
                assert ask(server, "/health").json()["status"] == "draining"
            gate.open()
            assert answer(in_flight).status_code == 200
        assert server.process.wait(30) == 0


@pytest.mark.slow
def test_a_dead_worker_is_replaced_and_the_metrics_stay_right():
    with serving(workers=2, concurrency=2, queue=8) as server:
        wait_until(lambda: metric(server, "backend") == 2)
        for _ in range(20):
            ask(server, RESIZE, sample("png"))
        wait_until(lambda: sum(e["route"] == "/resize" for e in events(server, "request")) == 20)
        os.kill(events(server, "started")[0]["pid"], signal.SIGKILL)
        wait_until(lambda: len(events(server, "started")) == 3)
        wait_until(lambda: metric(server, "places") == 10)
        for _ in range(6):
            assert metric(server, "requests_total", route="/resize", status="200") == 20
            assert metric(server, "backend") == 2


def with_tmpdir_of(size, folder):
    """The command to serve with a real, small file system as TMPDIR."""
    unshare = need_program("unshare")
    need(
        not run(unshare, "-m", "true", check=False).returncode,
        "this user cannot mount a file system",
    )
    setup = f"mount -t tmpfs -o size={size} none {folder} && export TMPDIR={folder}"
    return unshare, "-m", "sh", "-c", f'{setup} && exec "$@"', "sh", *FOURTAP


@pytest.mark.slow
def test_workers_with_a_full_tmpdir_exit_with_one_line(tmp_path):
    result = run(*with_tmpdir_of("8k", tmp_path), "--workers=2", "--port=0", check=False)
    (line,) = result.stderr.splitlines()
    assert (result.returncode, "TMPDIR" in line, "No space left" in line) == (2, True, True)


@pytest.mark.slow
def test_workers_serve_on_when_tmpdir_fills_and_stop_if_one_cannot_be_replaced(tmp_path):
    with serving(with_tmpdir_of("2m", tmp_path), workers=2) as server:
        wait_until(lambda: len(events(server, "started")) == 2)
        with open(f"/proc/{server.process.pid}/root{tmp_path}/filler", "wb", 0) as filler:
            assert filler.write(bytes(2 << 20)) < 2 << 20
        for path in ("/resize?width=8", "/resize/many?sizes=8x", "/info", "/pipeline") * 4:
            assert ask(server, path, sample("png")).status_code in (200, 422)
        assert metric(server, "stage_seconds_count", stage="decode") == 8
        assert events(server, "worker died") == []
        os.kill(events(server, "started")[0]["pid"], signal.SIGKILL)
        assert server.process.wait(60) != 0
        assert server.log.read_text().count("No space left") == 1
