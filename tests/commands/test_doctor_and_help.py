import re
import sys

import pytest

from app import __version__
from app.cli import main
from app.commands import doctor
from app.parameters import ONE_SIZE
from harness.server import serving
from harness.tools import need_program
from kernels import BackendUnavailableError
from kernels.resample.native import NativeBackend
from tests.support.samples import sample
from tests.support.service import ask


@pytest.mark.slow
def test_doctor_passes_when_a_backend_is_only_missing(native, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "cupy_backends.cuda.api", None)
    assert main(["doctor"]) == 0
    report = capsys.readouterr().out
    assert re.search(r"libheif in pillow-heif: \d+\.\d+", report)
    assert re.search(r"cuda: unusable: no NVIDIA GPU was found.*CuPy.*cuda12", report)
    assert re.search(
        r"native: usable .*\n  equals the reference in \d+ .*\n  nearest [\d.]+ ms", report
    )


@pytest.mark.slow
def test_doctor_fails_on_wrong_pixels(native, monkeypatch, capsys):
    execute = NativeBackend._execute
    monkeypatch.setattr(NativeBackend, "_execute", lambda *args: execute(*args) ^ 1)
    assert main(["doctor"]) == 1
    assert "native: WRONG" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("--version", [f"fourtap {__version__}"]),
        ("--help", ["serve", "resize", "doctor"]),
        ("serve --help", ["--host", "--port", "--workers"]),
        ("resize --help", [f"--{name}" for name in ONE_SIZE]),
    ],
)
def test_help(capsys, line, expected):
    with pytest.raises(SystemExit, match="0"):
        main(line.split())
    shown = capsys.readouterr().out
    assert [text for text in expected if text not in shown] == []


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.slow
def test_the_command_works_beside_a_users_own_app(tmp_path, monkeypatch, workers):
    (tmp_path / "app").mkdir()
    for name in ("app/__init__.py", "kernels.py"):
        (tmp_path / name).write_text("raise SystemExit('the wrong one')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with serving((need_program("fourtap"), "serve"), tmp_path, workers=workers) as server:
        assert ask(server, "/resize?width=8", sample("webp")).status_code == 200  # in a helper


@pytest.mark.parametrize(("backend", "status"), [("CUDA", 1), ("auto", 0)])
def test_doctor_fails_without_a_gpu_only_if_one_is_asked_for(backend, status, monkeypatch, capsys):
    def no_gpu(*_):
        raise BackendUnavailableError("there is none")

    monkeypatch.setenv("FOURTAP_BACKEND", backend)
    monkeypatch.setattr("kernels.dispatch.selection.open_cuda", no_gpu)
    monkeypatch.setattr(doctor, "BACKENDS", ["cuda"])
    monkeypatch.setattr(doctor, "_examine_requests", lambda: True)
    assert doctor.run(None) == status
    assert ("FOURTAP_BACKEND names it" in capsys.readouterr().out) == bool(status)
