"""The rule that sends a stage to the GPU."""

import math

import pytest

from app.commands import serve
from app.settings import Settings
from kernels.dispatch.routing import Costs, Measurement, StageReport, Step, break_even


def timings(*host_seconds, gpu_seconds=1):
    """One thread takes a second for each unit of work."""
    pairs = zip((10, 100, 1000), host_seconds, strict=False)
    return [Measurement("", work, Costs(work, gpu_seconds, host)) for work, host in pairs]


@pytest.mark.parametrize(
    ("measured", "work"),
    [
        (timings(40, 40, 40), 40),
        (timings(400, 400, 400), 400),
        (timings(5, 400, 400), 400),  # Noise at a small size does not hide a loss above it.
        (timings(5, 5, 5), 10),
        (timings(5, 5, 1000), math.inf),
        (timings(5, 5, gpu_seconds=301), math.inf),
    ],
)
def test_the_gpu_gets_work_above_the_size_at_which_it_saves_host_time(measured, work):
    assert break_even(measured) == pytest.approx(work)


def test_each_kind_of_work_has_its_own_size_and_reason():
    report = StageReport(measurements={"a": timings(40, 40), "b": timings(40, 400)})
    steps = (Step("decode", *each) for each in (("a", 39), ("a", 41), ("b", 10**9)))
    assert [*map(report.reason_to_skip, steps)] == ["small", None, "slower"]


@pytest.mark.parametrize(
    ("backend", "given", "stages"),
    [("cuda", "", "all"), ("cuda", "auto", "auto"), ("", "", "auto")],
)
def test_a_gpu_that_is_asked_for_by_name_gets_every_stage(backend, given, stages):
    variables = {"FOURTAP_BACKEND": backend, "FOURTAP_GPU_STAGES": given}
    assert Settings.from_environment(variables).gpu_stages == stages


@pytest.mark.parametrize(
    ("cpus", "gibibytes", "stages", "workers"),
    [(16, 32, "auto", 16), (16, 2, "auto", 4), (4, 0, "auto", 1), (16, 32, "all", 2)],
)
def test_workers_follow_cores_and_memory(cpus, gibibytes, stages, workers, monkeypatch):
    monkeypatch.setattr(serve, "usable_cpus", lambda: cpus)
    monkeypatch.setattr("app.startup.count_devices", lambda: 1)
    settings = Settings(concurrency=cpus, memory_budget_bytes=gibibytes << 30, gpu_stages=stages)
    assert serve.suitable_workers(settings) == workers
