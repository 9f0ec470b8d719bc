"""Start-up trials and diagnosis on the simulated device, which test_simulated_device.py runs."""

from pathlib import Path

import cupy
import numpy as np
import pytest
from cupy_backends.cuda.api import runtime

from app.commands import doctor
from app.settings import Settings
from app.startup import backend_warnings, open_pipeline
from benchmarks.speed import gpu
from harness.simulator import host_grid
from harness.simulator.device import DEVICE, cuda_error
from harness.simulator.host_grid import PROGRAM_OF
from kernels import device
from kernels.device import prefix
from kernels.device.queue import COMPILE_OPTIONS
from kernels.dispatch import trials
from kernels.dispatch.selection import Backends
from kernels.jpeg import decode
from kernels.png import encode
from tests.support.planted_bugs import number_of, with_bugs


def test_the_encoders_trial_runs_on_the_device_at_every_size_and_in_several_bands(monkeypatch):
    monkeypatch.setattr("kernels.dispatch.trials.CLEAR_LEAD", 10**9)
    monkeypatch.setattr("kernels.dispatch.trials._ROUNDS", 1)
    bands, pack = set(), encode._pack

    def noting(queue, image, top, *rest):
        bands.add((image.shape[1], top > 0))
        return pack(queue, image, top, *rest)

    monkeypatch.setattr(encode, "_pack", noting)
    DEVICE.reset()
    trials._try_encoding(Backends().gpu.queue())
    assert bands >= {(139, True), (320, False), (1600, False), (4000, True)}


def test_a_trial_that_stays_on_the_host_is_not_reported_as_the_gpus(monkeypatch):
    monkeypatch.setattr("kernels.dispatch.trials._SIZES", ((64, 48), (320, 240)))
    monkeypatch.setattr("kernels.png.write._code_if_enough", lambda _: None)
    DEVICE.reset()
    report = Backends(stages="all").reports["encode"]
    assert ("on the CPU" in report.flaw, report.timings()) == (True, [])


@pytest.mark.parametrize(
    "kernel",
    [
        *prefix.PROGRAM.kernels,
        *decode.ENTROPY.kernels,
        *decode.PIXELS.kernels,
        *encode.PROGRAM.kernels,
    ],
)
def test_start_up_keeps_a_stage_with_a_planted_fault_off_the_gpu(kernel, monkeypatch):
    monkeypatch.setattr("kernels.dispatch.trials._SIZES", ((64, 48), (320, 240)))
    monkeypatch.setattr("kernels.dispatch.selection.verify", lambda _: None)
    DEVICE.reset()
    grid = host_grid.Grid(host_grid.build(("-O1",), with_bugs))
    grid.planted.value = number_of(kernel)
    monkeypatch.setattr(DEVICE, "_grid", grid)
    reports = Backends(stages="all").reports
    by_folder = {"device": {"decode", "encode"}, "jpeg": {"decode"}, "png": {"encode"}}
    spoiled = by_folder[PROGRAM_OF[kernel].path.parent.name]
    assert {stage for stage, verdict in reports.items() if verdict.is_wrong} == spoiled


def test_workers_beyond_two_for_each_gpu_use_the_cpu(monkeypatch):
    monkeypatch.setattr("kernels.dispatch.trials._SIZES", ((64, 48), (320, 240)))
    DEVICE.reset()
    last_on_gpu, first_on_cpu = (open_pipeline(Settings(workers=16), n).backends for n in (3, 4))
    assert last_on_gpu.gpu.pool.get_limit() == DEVICE.total_bytes // 4
    assert (first_on_cpu.backend.name, backend_warnings(first_on_cpu)) == ("native", [])


@pytest.mark.parametrize(("backend", "used"), [("auto", "native"), ("cuda", "cuda")])
def test_one_image_gets_no_trials(backend, used, monkeypatch):
    monkeypatch.setattr("kernels.dispatch.trials.try_stages", None)
    DEVICE.reset()
    pipeline = open_pipeline(Settings(backend=backend), is_for_one_image=True)
    assert pipeline.backends.backend.name == used


@pytest.mark.parametrize(
    ("failures", "advice"),
    [
        ({"moduleLoadData": 2}, "free some"),
        ({"moduleLoadData": 222}, "driver is too old"),
        ({"moduleLoadData": 802}, "Fabric Manager"),
        ({"moduleLoadData": 803}, "do not match"),
    ],
)
def test_a_rejected_gpu_is_a_warning_with_fitting_advice(failures, advice):
    cupy.clear_memo()  # CuPy would reuse the modules that earlier tests loaded.
    DEVICE.reset()
    DEVICE.failures = dict(failures)
    (warning,) = backend_warnings(Backends())
    assert advice in warning


def test_a_gpu_with_no_writable_cache_says_so(monkeypatch):
    monkeypatch.setenv("CUPY_CACHE_DIR", "/proc/none")
    monkeypatch.setattr("tempfile.tempdir", "/proc/none")
    (warning,) = backend_warnings(Backends())
    assert "CUPY_CACHE_DIR" in warning
    assert "cuda12" not in warning


@pytest.mark.parametrize("status", [700, 1])
def test_doctor_shows_an_error_in_a_trial_and_fails(status, monkeypatch, capsys):
    monkeypatch.setattr("kernels.dispatch.trials._SIZES", ((64, 48), (320, 240)))
    for name, value in {"_PHOTO": (320, 240), "_REQUESTS": (), "_LOAD_SECONDS": 0.01}.items():
        monkeypatch.setattr(doctor, name, value)
    monkeypatch.setattr(doctor, "_examine", lambda *_, **__: True)
    DEVICE.reset()
    DEVICE.sabotage = {"guess": status}
    assert doctor.run(None) == 1
    assert f"simulated CUDA error {status}" in capsys.readouterr().out


def test_doctor_fails_if_launches_fail_only_after_the_trials(monkeypatch, capsys):
    monkeypatch.setattr("kernels.dispatch.trials._SIZES", ((64, 48), (320, 240)))
    for name, value in {"_PHOTO": (320, 240), "_REQUESTS": (), "_LOAD_SECONDS": 0.01}.items():
        monkeypatch.setattr(doctor, name, value)
    monkeypatch.setattr(doctor, "_examine", lambda *_, **__: True)
    jpeg = doctor._jpeg

    def after_the_trials(size):
        DEVICE.launch_status = 701
        return jpeg(size)

    monkeypatch.setattr(doctor, "_jpeg", after_the_trials)
    DEVICE.reset()
    assert doctor.run(None) == 1
    report = capsys.readouterr().out
    assert "simulated CUDA error 701" in report
    assert "all on the GPU" not in report


@pytest.mark.parametrize(
    ("has_device", "status", "is_warned"),
    [(True, 35, True), (True, 100, False), (False, 35, False)],
)
def test_an_old_driver_under_wsl2_is_reported(has_device, status, is_warned, monkeypatch, capsys):
    def count():
        raise cuda_error(runtime.CUDARuntimeError, status)

    monkeypatch.setattr(runtime, "getDeviceCount", count)
    monkeypatch.setattr(device, "_WSL_DEVICE", Path("/" if has_device else "/proc/none"))
    assert ["driver is too old" in each for each in backend_warnings(Backends())] == [
        True
    ] * is_warned
    assert doctor._examine("cuda", is_required=False) != is_warned


def test_a_gpu_with_a_cache_but_no_temporary_folder_says_so(monkeypatch, tmp_path):
    cupy.clear_memo()
    DEVICE.reset()
    monkeypatch.setenv("CUPY_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(device, "_ensure_writable_cache", lambda: None)
    monkeypatch.setattr("kernels.device.gpu.COMPILE_OPTIONS", (*COMPILE_OPTIONS, "-DUNCACHED"))
    monkeypatch.setattr("tempfile.tempdir", "/proc/none")
    (warning,) = backend_warnings(Backends())
    assert "TMPDIR" in warning
    assert "cuda12" not in warning


def test_the_benchmarks_timing_code_runs():
    DEVICE.reset()
    rows = gpu.speed(Backends().gpu, [((60, 40), (21, 13))]).splitlines()[2:]
    times = np.array(
        [[cell.replace("has none", "1") for cell in row.split("|")[2:-1]] for row in rows], float
    )
    assert times.shape == (3, 4)
    assert (times[:, :2] > 0).all()
