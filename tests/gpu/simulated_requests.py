"""Whole requests on the simulated device, which test_simulated_device.py runs."""

import logging
from contextlib import contextmanager

import numpy as np
import pytest
from fastapi.testclient import TestClient

from app.api.application import create_app
from app.settings import Settings
from harness.simulator.device import DEVICE
from harness.synthetic import photo_like, product_on_white, saved
from harness.tools import need_corpus
from kernels.dispatch.routing import Costs, Measurement, StageReport
from kernels.jpeg import native
from kernels.jpeg.scan import Window
from kernels.png import encode
from tests.support import profiles
from tests.support.jpegs import random_jpeg, scan_of, spoiled_jpeg
from tests.support.pictures import exif, quadrants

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
