"""Layer 3: the real CuPy runs our launcher on a simulated device."""

import os
import re
import sys

import pytest

from harness.server import ROOT, serving
from harness.tools import need_module, need_program, run
from tests.support.service import events, wait_until

pytestmark = pytest.mark.slow

FOURTAP = sys.executable, "-m", "harness.simulator.serve"


@pytest.fixture(autouse=True)
def cupy(monkeypatch):
    need_module("cupy")
    need_program("g++")
    monkeypatch.setenv("CUPY_CACHE_DIR", str(ROOT / "build/cupy"))


@pytest.mark.parametrize(
    "selection",
    [
        ["tests/gpu/on_simulated_device.py", "tests/gpu/simulated_arrays.py"],
        ["tests/gpu/simulated_requests.py", "tests/gpu/simulated_start_up.py"],
        ["tests/kernels/test_equality.py", "tests/gpu/test_on_a_device.py", "-k", "cuda_device"],
    ],
    ids=["launcher", "requests", "equality"],
)
def test_suite_passes_with_nothing_skipped(selection):
    plugin = "harness.simulator.device"
    corpus = {"FOURTAP_CORPUS": os.environ.get("FOURTAP_CORPUS", "")}
    if not corpus["FOURTAP_CORPUS"] and "-k" not in selection:
        selection = [*selection, "-k", "not corpus"]
    summary = run(sys.executable, "-m", "pytest", "-q", "-p", plugin, *selection, env=corpus).stdout
    assert re.search(r"^\d+ passed(, \d+ deselected)? in ", summary, re.MULTILINE), summary


def test_doctor_proves_the_cuda_path_even_with_no_writable_cache():
    report = run(*FOURTAP, "doctor", env={"CUPY_CACHE_DIR": "/proc/none"}).stdout
    assert re.search(r"cuda: usable \(GPU 0, sm_80\)\n  equals the reference in \d+", report)
    for stage in ("decode", "resize", "encode"):
        assert re.search(
            rf"GPU {stage}: equals the CPU\n  .*: GPU [\d.]+ ms, .* CPU [\d.]+ ms", report
        )
    assert re.search(r"4272x2848 to 1280 px, triangle: CPU .* all on the GPU .* auto ", report)
    assert re.search(
        r"under load.*\n  CPU: [\d.]+\n  all on the GPU: [\d.]+\n  auto: [\d.]+\n```", report
    )


def test_workers_spread_over_the_gpus():
    with serving((*FOURTAP, "serve", "--workers", "2"), backend="cuda") as server:
        wait_until(lambda: len(events(server, "started")) == 2, seconds=90)
        details = {event["backend_detail"] for event in events(server, "started")}
        assert server.log.read_text().count("Compiling the GPU kernels") == 2
    assert details == {"GPU 0, sm_80", "GPU 1, sm_80"}
