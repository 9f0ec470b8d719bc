"""Runs a real server on loopback, for the benchmarks and for the tests."""

import os
import re
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from http.client import HTTPConnection, HTTPException
from pathlib import Path

import psutil

ROOT = Path(__file__).parent.parent
THUMBNAILERS = ROOT / ".venv-thumbnailers"
FOURTAP = (sys.executable, "-m", "app", "serve")


@dataclass(frozen=True)
class Server:
    process: subprocess.Popen[bytes]
    port: int
    log: Path

    @property
    def url(self) -> str:
        return f"http://127.0.0.1:{self.port}"

    def connect(self) -> closing[HTTPConnection]:
        return closing(HTTPConnection("127.0.0.1", self.port, timeout=120))

    def memory(self, field: str = "VmRSS") -> int:
        """Resident bytes now, or with `VmHWM`, at their peak. Linux only."""
        return _status_bytes(self.process.pid, field)

    def template(self) -> psutil.Process:
        (template,) = psutil.Process(self.process.pid).children()
        return template

    def helpers(self) -> list[psutil.Process]:
        templates = psutil.Process(self.process.pid).children()
        return [helper for template in templates for helper in template.children()]

    def all_memory(self) -> int:
        """With its helpers'. Shared memory counts once, and libraries' code not at all."""
        total, shared = 0, {}
        for process in (psutil.Process(self.process.pid), self.template(), *self.helpers()):
            with suppress(OSError, StopIteration):
                total += _status_bytes(process.pid, "Pss_Anon", "smaps_rollup")
        for link in Path(f"/proc/{self.process.pid}/fd").iterdir():
            with suppress(OSError):
                if "memfd:" in str(link.readlink()):
                    shared[link.stat().st_ino] = link.stat().st_blocks * 512
        return total + sum(shared.values())

    def helper_peaks(self) -> dict[int, int]:
        """Return the peak of each living helper, by its process id.

        It leaves out the libraries, the template's pages and shared memory that the service counts.
        """
        peaks = {}
        for helper in self.helpers():
            with suppress(OSError, StopIteration):
                peaks[helper.pid] = (
                    _status_bytes(helper.pid, "VmHWM")
                    - _status_bytes(helper.pid, "RssFile")
                    - _status_bytes(self.template().pid, "RssAnon")
                    - min(_status_bytes(pid, "RssShmem") for pid in (helper.pid, self.process.pid))
                )
        return peaks


def _status_bytes(pid: int, field: str, file: str = "status") -> int:
    lines = Path(f"/proc/{pid}/{file}").read_text().splitlines()
    return next(int(line.split()[1]) * 1024 for line in lines if line.startswith(field))


def post(connection: HTTPConnection, path: str, body: bytes) -> bytes:
    connection.request("POST", path, body)
    response = connection.getresponse()
    answer = response.read()
    if response.status != 200:
        raise RuntimeError(f"{path} gave {response.status}: {answer[:300]!r}")
    return answer


def status_of(server: Server, path: str, body: bytes | None) -> int:
    """Of one request on a connection of its own, or 0 if no answer came."""
    with suppress(OSError, HTTPException), server.connect() as connection:
        connection.request("GET" if body is None else "POST", path, body)
        response = connection.getresponse()
        response.read()
        return response.status
    return 0


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


def clean_environment(settings: Mapping[str, object]) -> dict[str, str]:
    """Ours, with only the given FOURTAP_* settings, as in `queue=0`."""
    inherited = {
        name: value for name, value in os.environ.items() if not re.match("AWS_|.*FOURTAP_", name)
    }
    return inherited | {f"FOURTAP_{name.upper()}": str(value) for name, value in settings.items()}


@contextmanager
def serving(
    command: Sequence[str] = FOURTAP, folder: Path = ROOT, port: int = 0, **settings: object
) -> Iterator[Server]:
    port = port or free_port()
    with tempfile.NamedTemporaryFile(suffix=".log") as log:
        process = subprocess.Popen(
            [*command, "--port", str(port)],
            cwd=folder,
            env=clean_environment(settings),
            stdout=log,
            stderr=log,
        )
        server = Server(process, port, Path(log.name))
        try:
            wait_until_listening(server)
            yield server
        finally:
            stop(process)


def wait_until_listening(server: Server) -> None:
    deadline = time.monotonic() + 90
    while server.process.poll() is None and time.monotonic() < deadline:
        with suppress(OSError), socket.create_connection(("127.0.0.1", server.port), timeout=1):
            return
        time.sleep(0.02)
    raise RuntimeError(f"the server did not start:\n{server.log.read_text()}")


def stop(process: subprocess.Popen[bytes]) -> None:
    process.terminate()
    try:
        process.wait(15)
    except subprocess.TimeoutExpired:
        for child in psutil.Process(process.pid).children(recursive=True):
            child.kill()
        process.kill()
        process.wait()
