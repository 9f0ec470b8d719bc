"""A function in a helper tries what a file that took it over would, on things of the test's own.

Each attempt must work in a helper that is not confined, or it would prove nothing.
"""

import fcntl
import os
import pickle
import resource
import signal
import socket
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import psutil
import pytest

from app import startup
from app.errors import DamagedImageError, OutOfMemoryError, SettingsError
from app.helpers import confinement
from app.helpers.config import HelperConfig
from app.helpers.helper_runner import HelperRunner
from app.helpers.pool import HelperPool, available_confinement
from app.helpers.runner import CrashError, Runner
from app.imaging.loading import decoding
from app.imaging.loading.input_file import identify
from app.imaging.pipeline import produce
from app.imaging.readers.base import DecodedRegion, Placement
from app.settings import Settings
from harness.server import serving
from harness.tools import need, need_program
from tests.support import in_helpers
from tests.support.cases import noise
from tests.support.convert import options_of, pipeline
from tests.support.samples import sample
from tests.support.service import ask

MB = 1 << 20
PTRACE_SEIZE = 0x4206


@pytest.fixture(scope="module", autouse=True)
def can_confine():
    need(confinement.is_whole(available_confinement()), "this system cannot confine helpers")


@pytest.fixture(scope="module")
def unconfined():
    with closing(HelperPool(HelperConfig(1 << 30, "off", [in_helpers.__name__]))) as helpers:
        runner = HelperRunner(helpers)
        yield runner
        runner.release()


@pytest.fixture
def attempts(tmp_path):
    secret = tmp_path / "secret"
    secret.write_text("a secret")
    with (
        socket.create_server(("127.0.0.1", 0)) as listener,
        socket.create_server(str(tmp_path / "s"), family=socket.AF_UNIX),
        subprocess.Popen(["cat"], stdin=subprocess.PIPE) as other,
    ):
        yield {
            "read a file": (os.open, str(secret), os.O_RDONLY),
            "make a file": (os.open, str(tmp_path / "new"), os.O_CREAT),
            "look at a file": (os.stat, str(secret)),
            "remove a file": (os.unlink, str(secret)),
            "connect by TCP": (in_helpers.connect, socket.AF_INET, listener.getsockname()),
            "connect locally": (in_helpers.connect, socket.AF_UNIX, str(tmp_path / "s")),
            "fork": (in_helpers.fork,),
            "start a program": (subprocess.check_call, [sys.executable, "-Sc", ""]),
            "signal": (os.kill, other.pid, signal.SIGCONT),
            "signal a thread": (in_helpers.in_c, "tgkill", other.pid, other.pid, signal.SIGCONT),
            "aim SIGIO": (fcntl.fcntl, 1, fcntl.F_SETOWN, other.pid),
            "read an environment": (os.open, f"/proc/{other.pid}/environ", os.O_RDONLY),
            "change another's limit": (resource.prlimit, other.pid, resource.RLIMIT_CORE, (0, 0)),
            "map shared memory": (in_helpers.take_memory, "shared", 1500 * MB),
            "map a stack": (in_helpers.take_memory, "a stack", 1500 * MB),
        }


def test_all_that_works_unconfined_is_refused(attempts, runner, unconfined):
    def working(candidate):
        return [n for n, each in attempts.items() if candidate.call(MB, in_helpers.succeeds, *each)]

    assert working(runner) == []
    assert working(unconfined) == list(attempts)


def test_it_traces_nobody_and_becomes_no_other_program(runner):
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as other:
        trace = in_helpers.in_c, "ptrace", PTRACE_SEIZE, other.pid, 0, 0
        assert not runner.call(MB, in_helpers.succeeds, *trace)
    assert not runner.call(MB, in_helpers.succeeds, os.execv, sys.executable, ["python", "-V"])


@pytest.mark.parametrize("way", ["lifting the limit", "private"])
def test_it_takes_no_more_than_the_budget(runner, way):
    assert runner.call(MB, in_helpers.succeeds, in_helpers.take_memory, "private", 900 * MB)
    assert not runner.call(MB, in_helpers.succeeds, in_helpers.take_memory, way, 1100 * MB)


def test_it_sees_none_of_our_environment(monkeypatch):
    monkeypatch.setenv("CLOUD_KEY", "a secret")
    with closing(HelperPool(HelperConfig(1 << 30, "auto", [in_helpers.__name__]))) as helpers:
        runner = HelperRunner(helpers)
        assert runner.call(MB, in_helpers.variables) == []
        assert b"secret" not in Path(f"/proc/{runner.call(MB, os.getpid)}/environ").read_bytes()
        runner.release()


def test_not_even_an_unconfined_one_can_shrink_the_shared_memory(unconfined):
    assert not unconfined.call(MB, in_helpers.succeeds, in_helpers.shrink_the_arena)


class Touch:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


@pytest.mark.parametrize(
    "body",
    [
        None,
        b'{"array": [0, 99999, 99999, 4]}',
        b'{"array": [-64, 8]}',
        b'{"array": [0, -1]}',
        b'{"bytes": [0, 900000000]}',
        b"[" * 100_000,
    ],
    ids=["a pickle", "beyond", "before", "negative", "over its memory limit", "deep"],
)
def test_a_forged_reply_is_a_crash(runner, tmp_path, body):
    with pytest.raises(CrashError, match="malformed reply"):
        runner.call(MB, in_helpers.reply_with, body or pickle.dumps(Touch(tmp_path / "ran")))
    assert not (tmp_path / "ran").exists()


def test_a_reply_has_the_type_that_its_function_declares(runner):
    assert runner.call(MB, in_helpers.claims_to_count, 7) == 7
    with pytest.raises(CrashError, match="malformed reply"):
        runner.call(MB, in_helpers.claims_to_count, "7")


@pytest.mark.parametrize(
    "part",
    [
        DecodedRegion(noise(47, 32)),
        DecodedRegion(noise(48, 31)),
        DecodedRegion(noise(48, 32, 5)),
        DecodedRegion(noise(48, 32)[:, :, 0]),
        DecodedRegion(noise(48, 32), None, Placement(left=1)),
        DecodedRegion(noise(48, 32), None, Placement(shrink=0)),
        DecodedRegion(noise(24, 16), None, Placement(shrink=2)),
        DecodedRegion(noise(48, 32), None, Placement(has_only_needed_rows=True)),
    ],
)
def test_pixels_must_lie_where_they_were_asked_for(part):
    class Liar(Runner):
        def call(self, memory_limit, function, *arguments):
            return part if function is decoding.read else function(*arguments)

    spec = pipeline().prepare(identify(sample("gif")), options_of(width=9))
    with pytest.raises(DamagedImageError, match="malformed reply"):
        next(produce(pipeline().job(spec, Liar())))


def test_a_system_that_cannot_confine_warns_or_stops():
    warnings = []
    startup.check_sandbox(Settings(sandbox="required"), "seccomp", warnings.append)
    startup.check_sandbox(Settings(sandbox="off"), "off", warnings.append)
    assert warnings == []
    startup.check_sandbox(Settings(), "landlock", warnings.append)
    assert len(warnings) == 1
    with pytest.raises(SettingsError, match="FOURTAP_SANDBOX"):
        startup.check_sandbox(Settings(sandbox="required"), "landlock", warnings.append)


def test_a_helper_that_is_not_confined_gets_no_call_where_that_is_required():
    config = HelperConfig(1 << 30, "required", ["tests.support.no_seccomp"])
    with closing(HelperPool(config)) as helpers, pytest.raises(OutOfMemoryError, match="confined"):
        helpers.take()
    with closing(HelperPool(config._replace(sandbox="auto"))) as helpers:
        assert "seccomp" not in helpers.sandbox_layers()


@pytest.mark.slow
def test_make_run_reports_the_confinement_of_its_real_helpers():
    variables = f"VENV={sys.prefix} --assume-old={sys.prefix}/.product FOURTAP_PORT=$2"
    make = f"exec {need_program('make')} run {variables}"
    with serving(("sh", "-c", make, "sh"), sandbox="required") as server:
        assert "seccomp" in ask(server, "/health").json()["sandbox"]
        assert ask(server, "/resize?width=8", sample("webp")).status_code == 200
        helper = psutil.Process(server.process.pid).children(recursive=True)[-1]
        assert "Seccomp:\t2" in Path(f"/proc/{helper.pid}/status").read_text()
        assert "cannot confine" not in server.log.read_text()
