"""The images under podman. image_check.py builds them, and runs this in a network namespace."""

import json
import re
import shutil
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from types import SimpleNamespace

import httpx
import numpy as np
import psutil
import pytest
import yaml

from harness.server import ROOT
from harness.synthetic import made_up
from harness.tools import need_program, run
from tests.support.drawings import WORD, pdf, svg
from tests.support.pictures import corners, decoded, quadrants
from tests.support.samples import sample
from tests.support.service import ask, metric, wait_until

HARDENED = "--read-only", "--cap-drop", "ALL", "--security-opt", "no-new-privileges"


def podman(*arguments, **options):
    return run("podman", *arguments, **options)


def ready(port, host="127.0.0.1"):
    server = SimpleNamespace(url=f"http://{host}:{port}")

    def is_ready():
        with suppress(httpx.TransportError):
            return ask(server, "/ready").status_code == 200

    wait_until(is_ready, seconds=90)
    return server


@contextmanager
def container(*arguments):
    name = podman("run", "--detach", *arguments).stdout.strip()
    try:
        yield name
    finally:
        podman("rm", "--force", "--time", "0", name)


def state_of(name):
    return json.loads(podman("inspect", name).stdout)[0]["State"]


def assert_resizes(server):
    for kind in ("jpeg", "png", "webp", "heic"):
        response = ask(server, "/resize?width=24", sample(kind))
        assert response.headers["x-backend"] == "native", response.text
        assert np.abs(corners(decoded(response.content)) - corners(quadrants())).max() < 12
    assert "seccomp" in ask(server, "/health").json()["sandbox"]


@pytest.mark.parametrize("image", ["fourtap", "fourtap:cpu"])
def test_the_readmes_line_the_health_check_and_a_clean_stop(image):
    (options,) = re.findall(r"docker run (.*) fourtap\n", (ROOT / "README.md").read_text())
    with container(*options.split(), image) as name:
        server = ready(8000)
        assert_resizes(server)
        reason = ask(server, "/health").json()["unavailable"]["cuda"]
        assert ("CuPy" in reason) == (image == "fourtap:cpu"), reason
        service = psutil.Process(state_of(name)["Pid"])
        assert set(service.uids()) == {10001}
        # The engine's own seccomp filter lies under the one that a helper adds.
        assert "Seccomp:\t2" in podman("exec", name, "cat", "/proc/1/status").stdout
        podman("healthcheck", "run", name)
        service.suspend()
        assert podman("healthcheck", "run", name, check=False, timeout=60).returncode
        service.resume()
        podman("stop", name)
        assert state_of(name)["ExitCode"] == 0


def test_drawings_have_fonts():
    settings = "--env", "FOURTAP_INPUT_FORMATS=all", "--env", "FOURTAP_SANDBOX=required"
    with container(*HARDENED, *settings, "-p", "8000:8000", "fourtap:cpu"):
        server = ready(8000)
        one, other = (svg(f'<text y="80" font-size="80">{each}</text>') for each in "\u4e00\u9f8d")
        inks = [
            np.count_nonzero(decoded(ask(server, "/resize?scale=1&flatten", file).content) < 99)
            for file in (one, other, pdf((b"/MediaBox[0 0 200 100]", WORD)))
        ]
    assert 0 < 3 * inks[0] < inks[1]
    assert inks[2]


def test_a_small_container_sizes_itself_and_survives_a_flood_of_large_files():
    files = [made_up(6000, 4000, format) for format in ("JPEG", "PNG", "WEBP", "TIFF")]
    limits = "--memory", "512m", "--memory-swap", "512m", "--cpus", "1"
    with container(*HARDENED, *limits, "-p", "8000:8000", "fourtap:cpu") as name:
        server = ready(8000)
        assert metric(server, "memory_budget_bytes") == 256 << 20
        assert metric(server, "places") == 1 + 64

        def send(number):
            query = ("width=320", "width=2500&format=jpeg", "width=1200&format=webp")[number % 3]
            with suppress(httpx.TransportError):  # A refusal may come before the upload ends.
                return ask(server, f"/resize?{query}", files[number % 4]).status_code

        with ThreadPoolExecutor(12) as pool:
            statuses = list(pool.map(send, range(48)))
        assert statuses.count(200) > 24
        assert set(statuses) <= {200, 422, 429, 503, None}
        assert metric(server, "work_stopped_total", reason="crash") == 0
        assert (state_of(name)["Running"], state_of(name)["OOMKilled"]) == (True, False)
        script = "cat /sys/fs/cgroup/memory.events /sys/fs/cgroup/memory/memory.oom_control"
        events = podman("exec", name, "sh", "-c", script, check=False).stdout
        assert re.findall(r"oom_kill (\d+)", events) == ["0"]


@pytest.mark.parametrize("workers", [1, 2])
def test_no_zombies_with_fourtap_as_process_1(workers):
    with container("--env", f"FOURTAP_WORKERS={workers}", "-p", "8000:8000", "fourtap:cpu") as name:
        server, first = ready(8000), psutil.Process(state_of(name)["Pid"])
        assert "fourtap" in podman("exec", name, "cat", "/proc/1/cmdline").stdout
        seen = set()
        for _ in range(12):  # A damaged file ends its helper.
            assert ask(server, "/resize?width=9", sample("webp")[:30]).status_code == 422
            seen |= set(first.children(recursive=True))
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(lambda _: assert_resizes(server), range(4)))
        first.children()[-1].kill()  # This is a template or a worker, whose children are orphaned.
        time.sleep(25)  # Idle helpers end after 20 seconds.
        family = first.children(recursive=True)
        assert len(seen - set(family)) > 5
        assert psutil.STATUS_ZOMBIE not in {each.status() for each in family}
        assert_resizes(server)


@pytest.fixture
def compose(tmp_path):
    shutil.copytree(ROOT / "deploy", tmp_path / "deploy")
    shutil.copy(ROOT / "docker-compose.yml", tmp_path)
    for service in ("fourtap", "replica-1", "replica-2"):
        podman("tag", "fourtap:cpu", f"check_{service}")

    def command(*arguments):
        return run(need_program("podman-compose"), "-p", "check", *arguments, cwd=tmp_path)

    yield command
    podman("pod", "rm", "--all", "--force", "--time", "0")
    podman("rm", "--all", "--force", "--time", "0")


@pytest.mark.parametrize("has_settings", [False, True])
def test_compose_takes_its_settings_from_an_optional_file(compose, tmp_path, has_settings):
    if has_settings:
        lines = "FOURTAP_PRESETS=tile: width=7", "FOURTAP_HOST=", "FOURTAP_QUEUE=", "AWS_REGION=x"
        (tmp_path / ".env").write_text("\n".join(lines))
    compose("up", "--detach", "--no-build")
    server = ready(8000)
    assert_resizes(server)
    assert ask(server, "/resize?preset=tile", sample("png")).is_success == has_settings
    assert ("AWS_REGION=x" in podman("exec", "check_fourtap_1", "env").stdout) == has_settings


def test_no_request_is_lost_when_one_of_two_replicas_stops(compose):
    compose("--profile", "replicas", "up", "--detach", "--no-build", "nginx")
    replicas, enough = ["check_replica-1_1", "check_replica-2_1"], threading.Event()
    for name in replicas:
        wait_until(lambda name=name: '"started"' in podman("logs", name).stdout, seconds=90)
    proxy, photo = ready(8080), made_up(1200, 900, "JPEG")

    def client(_):
        answers = []
        while not enough.is_set() and len(answers) < 2000:
            answers.append(ask(proxy, "/resize?width=320", photo).status_code)
        return answers

    def await_traffic(name):
        before = podman("logs", name).stdout.count("/resize")
        wait_until(lambda: podman("logs", name).stdout.count("/resize") > before + 30)

    with ThreadPoolExecutor(6) as pool:
        clients = pool.map(client, range(6))
        try:
            await_traffic(replicas[0])
            podman("stop", "--time", "30", replicas[0])
            await_traffic(replicas[1])
        finally:
            enough.set()
    assert {status for answers in clients for status in answers} == {200}
    assert state_of(replicas[0])["ExitCode"] == 0


def test_the_deployments_pod(tmp_path):
    deployment = yaml.safe_load((ROOT / "deploy/kubernetes/base/deployment.yaml").read_text())
    # A cluster would reach it through the Service.
    deployment["spec"]["template"]["spec"]["containers"][0]["ports"][0]["hostPort"] = 8000
    (tmp_path / "pod.yaml").write_text(yaml.safe_dump(deployment))
    try:
        podman("kube", "play", "--build=false", tmp_path / "pod.yaml")
        server = ready(8000)
        assert_resizes(server)
        assert metric(server, "memory_budget_bytes") == 2 << 30
    finally:
        podman("pod", "rm", "--all", "--force", "--time", "0")
