"""Tests that need the simulated device. test_simulated_device.py runs them in their own process."""

import io
import zipfile
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import cupy
import numpy as np
import pytest
from fastapi.testclient import TestClient

import kernels
from app.api.application import create_app
from app.settings import Settings
from harness.simulator.device import DEVICE
from harness.synthetic import saved
from kernels.device import open_cuda
from kernels.dispatch.dispatcher import Dispatcher
from kernels.dispatch.selection import Backends
from kernels.errors import DeviceMemoryError
from kernels.resample.axis import Axis
from kernels.resample.plan import build_plan
from kernels.resample.resize import round_trip
from tests.support.cases import noise
from tests.support.pictures import decoded

PIXELS = noise(300, 200)


def plans(width=100, height=70, method="triangle"):
    return [build_plan(Axis.whole(300, width), Axis.whole(200, height), 3, method)]


@pytest.fixture(autouse=True)
def fresh_device():
    DEVICE.reset()


@pytest.fixture
def service():
    with TestClient(create_app(Settings(concurrency=1, gpu_stages="resize"))) as client:
        DEVICE.reset()
        yield client


def resize_on(service):
    response = service.post("/resize?width=150", files={"file": saved(PIXELS, "PNG")})
    expected = kernels.resize(PIXELS, (150, 100), backend="numpy")
    assert np.array_equal(decoded(response.content), expected)
    return response.headers["x-backend"], response.headers.get("x-backend-fallback")


def test_a_whole_request(service):
    assert service.get("/health").json()["backend"] == "cuda"
    assert resize_on(service) == ("cuda", None)
    assert [name for name, _, _ in DEVICE.launches] == ["first_pass_of_words", "second_pass"]


def test_many_sizes_upload_the_source_once(service):
    response = service.post("/resize/many?sizes=20x,40x,60x,80x", content=saved(PIXELS, "PNG"))
    assert len(zipfile.ZipFile(io.BytesIO(response.content)).namelist()) == 4
    assert PIXELS.nbytes <= DEVICE.uploaded_bytes < 1.5 * PIXELS.nbytes


@pytest.mark.parametrize(("method", "kernel"), [("nearest", "nearest"), ("bilinear", "four_tap")])
def test_one_launch_with_a_thread_for_each_destination_pixel(method, kernel):
    open_cuda().run(PIXELS, plans(64, 32, method))
    assert [launch[:2] for launch in DEVICE.launches] == [(kernel, 64 * 32)]


@pytest.mark.parametrize(
    ("call", "status", "reason"),
    [
        ("launchKernel", 701, "error"),
        ("memcpyAsync", 1, "error"),
    ],
)
def test_a_passing_failure_hands_one_request_to_the_cpu(service, call, status, reason):
    DEVICE.failures[call] = status
    assert resize_on(service) == ("native", reason)
    assert resize_on(service) == ("cuda", None)
    assert f'fourtap_gpu_fallbacks_total{{reason="{reason}"}} 1' in service.get("/metrics").text


@pytest.mark.parametrize("call", ["launchKernel", "eventSynchronize"])
@pytest.mark.parametrize("status", [226, 700, 719, 721, 810, 911, 999])
def test_a_spoiled_context_takes_the_gpu_out_of_use(service, call, status):
    DEVICE.failures[call] = status
    assert resize_on(service) == ("native", "device_lost")
    assert resize_on(service) == ("native", None)
    health = service.get("/health").json()
    assert health["backend"] == "native"
    assert str(status) in health["unavailable"]["cuda"]


@pytest.mark.parametrize("call", ["hostAlloc", "launchKernel"])
def test_running_out_of_memory_once_is_retried(service, call):
    DEVICE.failures[call] = 2
    assert resize_on(service) == ("cuda", None)
    assert DEVICE.failures == {}


def test_a_split_block_does_not_fail_a_job_that_fits():
    DEVICE.total_bytes = 16 << 20
    backend = open_cuda()
    backend.run(PIXELS, plans(2000, 1000, "nearest"))
    larger = noise(500, 300), plans(2200, 1000, "nearest")  # its upload splits that result's block
    with pytest.raises(DeviceMemoryError):
        round_trip(backend.queue(), *larger)
    assert backend.run(*larger)[0].shape == (1000, 2200, 3)


def test_a_plans_tables_cross_the_bus_once():
    backend = open_cuda()
    backend.run(PIXELS, plans())
    DEVICE.reset()
    backend.run(PIXELS, plans())
    assert (DEVICE.uploaded_bytes, DEVICE.waits) == (PIXELS.nbytes, 1)


def test_a_lost_gpu_that_was_asked_for_by_name_fails_liveness():
    with TestClient(
        create_app(Settings(concurrency=1, backend="cuda", gpu_stages="resize"))
    ) as service:
        assert service.get("/health").status_code == 200
        DEVICE.failures["launchKernel"] = 700
        assert resize_on(service) == ("native", "device_lost")
        health = service.get("/health")
    assert (health.status_code, health.json()["status"]) == (503, "device_lost")


def resized(backends, plans):
    run = Dispatcher(backends)
    list(run.with_fallback(lambda: iter(run.on_host(run.resize(PIXELS, plans)))))
    return run


def test_a_full_device_hands_the_resize_to_the_cpu():
    backends = Backends()
    DEVICE.is_full = True
    run = resized(backends, plans(3000, 2000))
    DEVICE.is_full = False
    assert (run.backend, type(run.failure)) == ("native", DeviceMemoryError)
    assert resized(backends, plans()).backend == "cuda"


def test_the_pool_is_capped_and_reused():
    DEVICE.total_bytes = 8 << 20
    backend = open_cuda()
    backend.run(PIXELS, plans())
    blocks = set(DEVICE.memory)
    backend.run(PIXELS, plans())
    assert set(DEVICE.memory) <= blocks
    with pytest.raises(DeviceMemoryError):
        backend.run(PIXELS, plans(1500, 1000, "nearest"))  # fits the device, but not half of it


def test_pinned_memory_does_not_grow_with_the_image():
    before = set(DEVICE.pinned)
    backend = open_cuda()
    backend.run(PIXELS, plans(3000, 2000, "nearest"))
    assert sum(DEVICE.pinned[address].size for address in set(DEVICE.pinned) - before) == 8 << 20


def test_each_thread_has_its_own_stream():
    backend, together = open_cuda(), Barrier(3)

    def resize(_):
        together.wait()
        return backend.run(PIXELS, plans())

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(resize, range(3)))
    streams = {stream for _, _, stream in DEVICE.launches}
    assert len(streams) == 3
    assert 0 not in streams


def test_our_threads_select_their_gpu_once_and_a_callers_keeps_its_own():
    def work(owns_threads):
        backend = open_cuda(worker=1, owns_threads=owns_threads)
        backend.run(PIXELS, plans())
        DEVICE.selected.clear()
        backend.run(PIXELS, plans())
        return cupy.cuda.runtime.getDevice(), set(DEVICE.selected)

    def on_a_new_thread(*arguments):
        with ThreadPoolExecutor(1) as pool:
            return pool.submit(*arguments).result()

    assert on_a_new_thread(work, False) == (0, {0, 1})
    assert on_a_new_thread(work, True) == (1, set())
    DEVICE.reset()
    on_a_new_thread(Backends, "cuda", 1, 2, "resize")
    assert set(DEVICE.selected) == {1}


def test_a_gpu_that_fails_at_start_up_is_passed_over():
    DEVICE.failures["launchKernel"] = 209
    backends = Backends()
    assert backends.backend.name == "native"
    assert "first launch failed" in backends.unavailable["cuda"]


def test_a_planted_missing_wait_is_caught(monkeypatch):
    monkeypatch.setattr("kernels.device.staging._PinnedBuffer.wait", lambda _: None)
    assert "differ from the reference" in Backends().unavailable["cuda"]
