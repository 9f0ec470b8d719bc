"""FOURTAP_* variables, and the defaults that come from the container's limits."""

import os
import socket
import sys

import pytest

from app.errors import SettingsError
from app.resources import usable_cpus, usable_memory
from app.settings import Settings, unknown_variables
from harness.server import serving
from harness.tools import run
from kernels.dispatch.selection import Backends


def test_defaults():
    settings = Settings.from_environment({"FOURTAP_PORT": " "})
    assert (settings.host, settings.port, settings.token) == ("127.0.0.1", 8000, None)
    assert (settings.max_upload_bytes, settings.queue, settings.timeout_seconds) == (2**27, 64, 30)
    assert (settings.max_input_pixels, settings.max_output_pixels) == (256e6, 100e6)
    assert settings.memory_budget_bytes == usable_memory() // 2


@pytest.mark.parametrize(
    ("text", "count"), [("1000", 1000), ("2GiB", 2**31), ("1.5 MB", 1_500_000)]
)
def test_byte_counts(text, count):
    assert Settings.from_environment({"FOURTAP_MAX_UPLOAD_BYTES": text}).max_upload_bytes == count


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("BACKEND", "gpu"),
        ("PORT", "65536"),
        ("CONCURRENCY", "0"),
        ("QUEUE", "-1"),
        ("TIMEOUT_SECONDS", "nan"),
        ("MEMORY_BUDGET_BYTES", "lots"),
        ("TOKEN", "secret\u00e9"),
    ],
)
def test_a_bad_setting_is_named(name, text):
    with pytest.raises(SettingsError, match=f"FOURTAP_{name} must be") as refusal:
        Settings.from_environment({f"FOURTAP_{name}": text})
    assert "secret" not in str(refusal.value)


@pytest.mark.slow
def test_an_unknown_variable_is_warned_of_without_its_value():
    links = ["SERVICE_HOST", "SERVICE_PORT_HTTP", "PORT_80_TCP_ADDR", "GPU_SERVICE_PORT"]
    environment = {f"FOURTAP_{name}": "1" for name in [*links, "QUEUE", "URL"]}
    assert unknown_variables(environment | {"FOURTAP_GPU_PORT": "tcp://a:80", "PATH": ""}) == []
    with serving(tokne="s3cret") as server:
        assert "'FOURTAP_TOKNE' is not a setting, and is ignored. Did you mean FOURTAP_TOKEN?" in (
            log := server.log.read_text()
        )
    assert "s3cret" not in log


def refusal_to_start(*flags, **settings):
    result = run(
        sys.executable, "-m", "app", "serve", *flags, env=settings, check=False, timeout=60
    )
    assert result.returncode != 0
    assert "Traceback" not in result.stdout + result.stderr
    return result.stderr


def test_a_bad_setting_stops_the_service_with_one_line():
    assert refusal_to_start(FOURTAP_QUEUE="many").count("\n") == 1


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.slow
def test_an_unusable_named_backend_stops_the_service(workers):
    if Backends().backend.name == "cuda":
        pytest.skip("this machine has a GPU")
    complaint = refusal_to_start("--port", 0, "--workers", workers, FOURTAP_BACKEND="cuda")
    assert "FOURTAP_BACKEND=cuda is unusable" in complaint


def test_a_taken_port_stops_the_service():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "in use" in refusal_to_start("--port", taken.getsockname()[1])


@pytest.mark.parametrize(
    ("membership", "files", "cpus"),
    [
        ("0::/", {"cpu.max": "250000 100000", "memory.max": "536870912"}, 3),
        (
            "0::/a/b",
            {"a/cpu.max": "50000 100000", "a/memory.max": "536870912", "a/b/cpu.max": "max 100000"},
            1,
        ),
        ("0::/", {"cpu.max": "max 100000", "memory.max": "536870912"}, 64),
        (
            "3:cpu,cpuacct:/docker/1\n2:memory:/docker/1",
            {
                "cpu/cpu.cfs_quota_us": "400000",
                "cpu/cpu.cfs_period_us": "100000",
                "memory/memory.limit_in_bytes": "536870912",
            },
            4,
        ),
    ],
)
def test_limits_come_from_the_control_group(tmp_path, monkeypatch, membership, files, cpus):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    for name, text in {"membership": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert usable_cpus(tmp_path, tmp_path / "membership") == cpus
    assert usable_memory(tmp_path, tmp_path / "membership") == 512 << 20
