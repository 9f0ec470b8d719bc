"""Costly files and a hostile system, on real servers."""

import io
import resource
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import psutil
import pytest
import tifffile

from harness import costly
from harness.server import FOURTAP, serving
from harness.synthetic import made_up
from tests.support.gated_server import gated
from tests.support.pictures import corners, decoded, quadrants
from tests.support.samples import KINDS, sample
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

pytestmark = pytest.mark.slow

RESIZE = "/resize?width=8"


@pytest.mark.parametrize("format", ["PNG", "JPEG"])
def test_a_slow_profile_ends_at_its_deadline(format):
    file = costly.with_slow_profile(format)
    # On a fast core, the profile exhausts its helper's memory limit after two seconds.
    with serving(concurrency=2, timeout_seconds=1) as server, ExitStack() as stack:
        calls = [stack.enter_context(begun(server, RESIZE, file)) for _ in range(2)]
        assert ask(server, RESIZE, made_up(320, 240, "JPEG")).status_code == 200
        for call in calls:
            assert_problem(answer(call), 503, "timeout")
        await_metric(server, "places_taken", 0)


@pytest.mark.parametrize(
    ("path", "make", "count", "budget"),
    [
        (RESIZE, costly.long_orientation, 1, 256),
        (f"{RESIZE}&metadata=copyright", costly.many_texts, 1, 256),
        ("/info", costly.large_tiff, 4, 512),
    ],
    ids=["orientation", "texts", "tiffs"],
)
def test_a_header_stays_within_the_budget(path, make, count, budget):
    file = make()
    with serving(memory_budget_bytes=budget << 20) as server, ThreadPoolExecutor() as pool:
        idle, peak = server.all_memory(), 0
        calls = [pool.submit(ask, server, path, file) for _ in range(count)]
        while not all(call.done() for call in calls):
            peak = max(peak, server.all_memory())
            time.sleep(0.01)
        assert [call.result().status_code for call in calls] == [200] * count
    assert peak - idle < budget << 20


def test_webps_under_a_small_budget_are_served_by_forks_of_one_template():
    file = made_up(2000, 1500, "WEBP")
    with serving(memory_budget_bytes="128MiB") as server:
        template = server.template()
        for number in range(12):
            assert ask(server, f"/resize?width=320&draft={number % 2}", file).status_code == 200
        assert server.template() == template
        assert 10 << 20 < metric(server, "template_bytes") < 80 << 20


def test_the_service_replaces_a_template_that_dies():
    with serving() as server:
        server.template().kill()
        wait_until(lambda: events(server, "template died"))
        assert ask(server, RESIZE, sample("webp")).status_code == 200


def test_a_moment_with_no_threads_or_processes_passes():
    files = sample("webp"), made_up(640, 480, "JPEG")
    with gated() as (server, gate):
        for _ in range(2):  # the second time there are threads, and only the helper is missing
            await_metric(server, "places_taken", 0)
            before = psutil.Process(server.process.pid).num_fds()
            with gate.exhausted():
                for helper in server.helpers():
                    helper.kill()
                await_metric(server, "helpers", 0)
                for _ in range(9):
                    assert_problem(ask(server, RESIZE, files[0]), 503, "out_of_memory")
                assert ask(server, "/ready").status_code == 503
                assert ask(server, "/metrics").status_code == 200
            wait_until(lambda: psutil.Process(server.process.pid).num_fds() <= before)  # noqa: B023
            assert [ask(server, RESIZE, file).status_code for file in files] == [200, 200]
            wait_until(lambda: ask(server, "/ready").status_code == 200)


def test_every_format_works_confined_with_a_large_stack_and_a_small_budget():
    files = [sample(kind) for kind in KINDS]
    for compression, level in (("lzma", 9), ("zstd", 22)):
        for layout in ({}, {"tile": (16, 16)}):
            file = io.BytesIO()
            options = {"compression": compression, "compressionargs": {"level": level}, **layout}
            tifffile.imwrite(file, quadrants(), **options)
            files.append(file.getvalue())
    stack = min(65536, resource.getrlimit(resource.RLIMIT_STACK)[1] % 2**63 >> 10)
    command = "sh", "-c", f'ulimit -s {stack} && exec "$@"', "sh", *FOURTAP
    with serving(command, sandbox="required", memory_budget_bytes="64MiB") as server:
        assert "seccomp" in ask(server, "/health").json()["sandbox"]
        for file in files:
            picture = decoded(ask(server, "/resize?width=24", file).raise_for_status().content)
            assert abs(corners(picture)[:, :, :3] - corners(quadrants())).max() <= 6
        assert "Seccomp:\t2" in Path(f"/proc/{server.helpers()[0].pid}/status").read_text()
