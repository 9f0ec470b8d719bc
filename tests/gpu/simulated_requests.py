"""Whole requests on the simulated device, which test_simulated_device.py runs."""

import logging
from contextlib import contextmanager
from pathlib import Path

import cupy
import numpy as np
import pytest
from cupy_backends.cuda.api import runtime
from fastapi.testclient import TestClient

from app.api.application import create_app
from app.commands import doctor
from app.settings import Settings
from app.startup import backend_warnings, open_pipeline
from benchmarks.speed import gpu
from harness.simulator import host_grid
from harness.simulator.device import DEVICE, cuda_error
from harness.simulator.host_grid import PROGRAM_OF
from harness.synthetic import photo_like, product_on_white, saved
from harness.tools import need_corpus
from kernels import device
from kernels.device import prefix
from kernels.device.queue import COMPILE_OPTIONS
from kernels.dispatch import trials
from kernels.dispatch.routing import Costs, Measurement, StageReport
from kernels.dispatch.selection import Backends
from kernels.jpeg import decode, native
from kernels.jpeg.scan import Window
from kernels.png import encode
from tests.support import profiles
from tests.support.jpegs import random_jpeg, scan_of, spoiled_jpeg
from tests.support.pictures import exif, quadrants
from tests.support.planted_bugs import number_of, with_bugs

PIXELS = photo_like(1003, 701)
PHOTO = saved(PIXELS, "JPEG", quality=90)
ALL = "decode,resize,encode"


@contextmanager
def serving(**settings):
    DEVICE.reset()
    with TestClient(create_app(Settings(concurrency=1, **settings))) as client:
        yield client


@pytest.fixture(scope="module")
def services():
    with serving(backend="cuda") as on_gpu, serving(backend="native") as on_cpu:
        yield on_gpu, on_cpu


@pytest.fixture
def ask(services):
    """Requires the native backend's answer, and gives the GPU's headers."""
    DEVICE.reset()

    def both(query, file, route="/resize"):
        ours, expected = (
            each.post(f"{route}?{query}", content=file, headers={"x-request-id": "a"})
            for each in services
        )
        assert (ours.status_code, ours.content) == (expected.status_code, expected.content), query
        return ours.headers

    return both


def test_only_the_file_goes_up_and_only_the_png_comes_down(ask):
    ask("width=250&draft=false", PHOTO)
    DEVICE.reset()
    headers = ask("width=250&draft=false", PHOTO)
    assert (headers["x-gpu-stages"], headers["x-backend"]) == (ALL, "cuda")
    assert DEVICE.uploaded_bytes < 1.1 * len(PHOTO)
    assert DEVICE.downloaded_bytes < 1.4 * int(headers["content-length"])
    assert (DEVICE.waits, DEVICE.copies, len(DEVICE.launches)) == (3, 7, 16)


def test_shrinking_on_load_adds_only_the_rows_and_edges_that_it_checks(ask):
    query, photo = "width=200&format=jpeg", saved(photo_like(1600, 2400), "JPEG")
    assert ask(query, photo)["x-gpu-stages"] == "decode,resize"
    sampled, shrunk = DEVICE.downloaded_bytes - 200 * 300 * 3, 400 * 600 * 3
    assert 0 < sampled < shrunk / 8
    assert DEVICE.waits == 3  # They are for the decoder's flags, the samples and the result.


@pytest.mark.parametrize("orientation", range(1, 9))
def test_pixels_stay_on_the_device_through_crop_and_orientation(ask, orientation):
    file = saved(PIXELS, "JPEG", exif=exif(orientation))
    queries = (
        "width=120",
        "width=200&method=bilinear&crop=3,5,600,500",
        "width=99&height=180&fit=cover",
        "width=60&crop=13,5,601,507",
        "width=40&method=nearest&crop=1,1,699,699",
    )
    for query in queries:
        assert ask(query, file)["x-gpu-stages"].startswith("decode,resize")
    assert DEVICE.downloaded_bytes < PIXELS.nbytes / 4


@pytest.mark.parametrize("turn", ["rotate=0", "rotate=90", "rotate=180&flip=vertical"])
def test_smart_gravity_and_turning_choose_as_on_the_cpu(ask, turn):
    pixels = PIXELS // 4 + 90
    pixels[40:200, 700:860] = 220, 30, 40
    query = f"width=90&height=90&fit=cover&gravity=smart&{turn}"
    assert ask(query, saved(pixels, "JPEG"))["x-gpu-stages"].startswith("decode,resize")


def test_many_sizes_decode_once(ask):
    assert ask("sizes=100x,200x,300x", PHOTO, "/resize/many")["x-gpu-stages"] == ALL
    assert [name for name, _, _ in DEVICE.launches].count("join_planes") == 1


@pytest.mark.parametrize(
    ("query", "options", "result_bytes"),
    [
        ("width=200&height=200&fit=contain", {}, 200 * 140 * 3),
        ("width=200&format=jpeg", {}, 200 * 140 * 3),
    ],
)
def test_a_step_with_no_kernel_downloads_the_small_side_once(ask, query, options, result_bytes):
    file = saved(PIXELS, "JPEG", **options)
    assert ask(f"{query}&draft=false", file)["x-gpu-stages"] == "decode,resize"
    assert result_bytes <= DEVICE.downloaded_bytes < result_bytes + 1000


@pytest.mark.parametrize("orientation", [1, 6])
def test_a_display_p3_photo_stays_on_the_device_until_it_is_a_png(ask, orientation):
    file = saved(PIXELS, "JPEG", icc_profile=profiles.rgb(profiles.P3), exif=exif(orientation))
    headers = ask("width=250&draft=false", file)
    assert headers["x-gpu-stages"] == ALL
    assert [name for name, _, _ in DEVICE.launches].count("convert_colour") == 1
    assert DEVICE.uploaded_bytes < len(file) + 100_000  # The rest is tables.
    assert DEVICE.downloaded_bytes < 1.4 * int(headers["content-length"])


def test_other_inputs_and_flat_results_take_the_stages_that_suit_them(ask):
    assert (
        ask("width=300", saved(PIXELS, "JPEG", progressive=True))["x-gpu-stages"] == "resize,encode"
    )
    assert ask("width=300", saved(quadrants(600, 400), "PNG"))["x-gpu-stages"] == "resize"
    linear = saved(PIXELS, "JPEG", icc_profile=profiles.rgb(profiles.P3, 1.0))
    assert ask("width=300&crop=8,16,800,600", linear)["x-gpu-stages"] == ALL


def test_a_large_png_streams_in_several_bands(ask):
    headers = ask("width=2100&method=bilinear", PHOTO)
    assert (headers["x-gpu-stages"], headers.get("content-length")) == (ALL, None)
    assert [name for name, _, _ in DEVICE.launches].count("pack_bits") == 2


def test_seeded_files(ask):
    stages = [
        ask("scale=0.7&method=bilinear", random_jpeg(seed))["x-gpu-stages"]
        for seed in range(100, 140)
    ]
    assert sum("decode" in each for each in stages) >= 38


def test_damaged_files_get_the_cpus_verdict(ask):
    refused = ["x-backend" not in ask("scale=1", spoiled_jpeg(seed)) for seed in range(200, 300)]
    assert 20 < sum(refused) < 90
    assert "x-backend" not in ask("width=50", PHOTO[: len(PHOTO) // 2] + b"\xff\xd9")


def test_blur_is_a_plan_like_any_other_and_sharpening_follows_on_the_host(ask):
    assert ask("width=250&rotate=90&blur=2&sharpen=1", PHOTO)["x-gpu-stages"].startswith("decode")
    assert sum(name == "second_pass" for name, _, _ in DEVICE.launches) == 2


def test_a_stream_that_does_not_settle_goes_to_the_cpu_and_is_counted(ask, services):
    # Every MCU is the same, and not flat, so a wrong guess never falls into step.
    stripes = np.tile(np.uint8([[[200] * 3] * 4 + [[40] * 3] * 4]), (1600, 250, 1))
    headers = ask("width=250&method=bilinear", saved(stripes, "JPEG"))
    assert ("decode" in headers["x-gpu-stages"], headers["x-gpu-skipped"]) == (False, "unsettled")
    assert sum(name == "follow" for name, _, _ in DEVICE.launches) == 1
    assert 'skipped_total{reason="unsettled"} 0' not in services[0].get("/metrics").text


@pytest.mark.parametrize("seed", range(4))
def test_a_large_product_on_white_settles(ask, seed):
    assert "decode" in ask("width=200", product_on_white(seed, 3500))["x-gpu-stages"]


def paying_above(report, work):
    """The same report, as if the GPU saved host time from this amount of work on."""
    timings = [Measurement("", each, Costs(each, 0, work)) for each in (1, 10**12)]
    return StageReport(measurements=dict.fromkeys(report.measurements, timings))


def test_auto_follows_the_fixed_rule_and_says_why(caplog, monkeypatch):
    monkeypatch.setattr("kernels.dispatch.trials._SIZES", ((64, 48), (320, 240)))
    caplog.set_level(logging.INFO, "fourtap")
    with serving(backend="cuda", gpu_stages="auto") as service:
        backends = service.app.state.service.pipeline.backends

        def outcome(work):
            backends.reports = {n: paying_above(each, work) for n, each in backends.reports.items()}
            headers = service.post("/resize?width=250", content=PHOTO).headers
            logged = [each.facts for each in caplog.records if each.msg == "request"][-1]
            assert logged.get("gpu_skipped") == headers.get("x-gpu-skipped")
            return headers.get("x-gpu-stages"), headers.get("x-gpu-skipped")

        assert outcome(10**9) == (None, "small")
        assert [outcome(1000) for _ in range(3)] == [(ALL, None)] * 3
        assert backends.gpu_places.acquire(blocking=False)
        assert outcome(1000) == (ALL, None)
        assert backends.gpu_places.acquire(blocking=False)
        assert outcome(1000) == (None, "busy")
        metrics = service.get("/metrics").text
    assert all(f'gpu_stages_total{{stage="{each}"}} 4.0' in metrics for each in ALL.split(","))
    assert all(f'skipped_total{{reason="{each}"}} 3.0' in metrics for each in ("small", "busy"))


@pytest.mark.parametrize(
    ("format", "stages"), [("JPEG", "decode,resize"), ("PNG", "resize"), ("WEBP", "resize")]
)
def test_a_gpu_that_is_asked_for_by_name_takes_even_a_tiny_picture(ask, format, stages):
    headers = ask("width=24", saved(PIXELS[:32, :48], format))
    assert (headers["x-backend"], headers["x-gpu-stages"]) == ("cuda", stages)
    assert "x-gpu-skipped" not in headers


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


def test_every_eligible_jpeg_of_the_corpus(ask):
    eligible = 0
    for path in sorted(need_corpus().glob("*/*.jpg")):
        file = path.read_bytes()
        scan = scan_of(file)
        is_ours = b"cicp" not in file and native.can_decode(scan)  # HDR is mapped on the host
        if is_ours and native.decode(scan, Window.whole(scan, 8)) is not None:
            eligible += 1
            for query in ("width=150", "width=150&method=bilinear"):
                assert "decode" in ask(query, file)["x-gpu-stages"], path.name
    assert eligible > 25


@pytest.mark.parametrize(
    "kernel", ["follow", "sum_runs", "join_planes", "second_pass", "pack_bits"]
)
def test_a_failure_in_any_stage_hands_the_request_to_the_cpu(ask, kernel):
    DEVICE.sabotage[kernel] = 701
    headers = ask("width=250", PHOTO)
    assert (headers["x-backend"], headers["x-backend-fallback"]) == ("native", "error")
    assert "x-gpu-stages" not in headers
    assert ask("width=250", PHOTO)["x-gpu-stages"] == ALL


def test_the_cpu_finishes_a_png_that_is_half_sent(services, monkeypatch):
    query, pack = "/resize?width=2100&method=bilinear", encode._pack

    def failing_later(queue, image, top, *rest):
        DEVICE.sabotage = {"pack_bits": 700} if top else {}
        return pack(queue, image, top, *rest)

    with serving(gpu_stages="all") as service:
        monkeypatch.setattr(encode, "_pack", failing_later)
        response = service.post(query, content=PHOTO)
        assert 'fallbacks_total{reason="device_lost"} 1' in service.get("/metrics").text
    assert response.headers["x-gpu-stages"] == ALL
    assert response.content == services[1].post(query, content=PHOTO).content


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


def test_health_shows_each_verdict_and_auto_shuns_a_slow_device():
    with serving() as service:
        stages = service.get("/health").json()["gpu_stages"]
        headers = service.post("/resize?width=250", content=PHOTO).headers
    assert {name: stage["verdict"] for name, stage in stages.items()} == dict.fromkeys(
        ALL.split(","), "equals the CPU"
    )
    # The largest size is timed only if the device kept up at the middle one.
    for name, kinds in {"decode": 4, "resize": 1, "encode": 1}.items():
        sizes = [timing["case"].rpartition(" ")[2] for timing in stages[name]["timings"]]
        assert sizes.count("320x240") == sizes.count("1600x1200") == kinds
    assert (headers["x-backend"], headers.get("x-gpu-stages")) == ("native", None)
    assert headers["x-gpu-skipped"] == "slower"


def test_a_tiny_job_never_meets_the_gpu_or_a_worker(monkeypatch):
    with serving() as service:
        monkeypatch.setattr("app.scheduling.scheduler.Scheduler.run", None)
        response = service.post("/resize?width=64", content=saved(PIXELS[:128, :128], "JPEG"))
    assert (response.headers["x-backend"], response.headers["x-gpu-skipped"]) == ("native", "small")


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
