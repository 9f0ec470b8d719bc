"""What `fourtap serve` shows on a terminal, and what the command says on Windows."""

import logging
import os
import pty
import re
import subprocess
import sys

import httpx
import pytest

from app.logs import TextFormatter
from harness.server import FOURTAP, ROOT, clean_environment, free_port, serving, stop
from harness.tools import run
from tests.support.origin import PHOTO
from tests.support.service import ask, events, wait_until

CONNECT_WHEN_ANNOUNCED = """
import logging, os, socket

def connect(record):
    if record.msg == "started":
        with socket.socket() as client:
            record.facts["errno"] = client.connect_ex(("127.0.0.1", int(os.environ["PORT"])))
    return True

logging.getLogger("fourtap").addFilter(connect)
"""


def test_a_terminal_gets_the_address_a_command_and_a_line_for_each_request():
    screen, terminal = pty.openpty()
    environment = clean_environment({"port": 0, "backend": "native"})
    process = subprocess.Popen(FOURTAP, cwd=ROOT, env=environment, stdout=terminal, stderr=terminal)
    os.close(terminal)
    with open(screen) as lines:
        try:
            welcome = "".join(next(lines) for _ in range(6))
            url = re.match(
                r"fourtap \S+ is ready at (http://127.0.0.1:\d+)\n  Backend: native", welcome
            )[1]
            assert "Sandbox: " in welcome
            assert f"curl -F file=@photo.jpg '{url}/resize?width=320'" in welcome
            for body in (PHOTO, b"no picture"):
                httpx.post(f"{url}/resize?width=30", content=body, trust_env=False)
            good, bad = next(lines), next(lines)
        finally:
            stop(process)
    assert re.search(r"POST /resize 200 in \d+ ms: jpeg 300x200 to png 30x20, [\d.]+ kB", good)
    assert re.search(r"POST /resize 415 in \d+ ms: unsupported_image", bad)


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.slow
def test_the_port_is_open_when_the_start_is_announced(workers, tmp_path):
    """Each process tries its own port from within the log call, so no race can hide a fault."""
    (tmp_path / "sitecustomize.py").write_text(CONNECT_WHEN_ANNOUNCED)
    port = free_port()
    command = ("env", f"PYTHONPATH={tmp_path}", f"PORT={port}", *FOURTAP)
    with serving(command, port=port, workers=workers) as server:
        wait_until(lambda: len(events(server, "started")) == workers)
        assert [event["errno"] for event in events(server, "started")] == [0] * workers


@pytest.mark.slow
def test_another_server_gets_no_guess_at_its_address():
    with serving((sys.executable, "-m", "uvicorn", "app.main:app"), log="text") as server:
        assert re.search(r"fourtap \S+ runs on .*Sandbox: ", server.log.read_text())
        assert ":8000" not in server.log.read_text()


@pytest.mark.slow
def test_text_can_be_forced_and_names_the_token_without_showing_it():
    with serving(log="text", token="s3cret") as server:
        ask(server, "/health")
        wait_until(lambda: "GET /health 200" in server.log.read_text())
        assert "Bearer $FOURTAP_TOKEN" in server.log.read_text()
        assert "s3cret" not in server.log.read_text()


def test_text_stays_on_its_line():
    record = logging.LogRecord("fourtap", logging.WARNING, "", 0, "a\n\x1b[2Jb", (), None)
    assert TextFormatter().format(record).endswith(r"warning: a\n\x1b[2Jb")


def test_windows_gets_one_line_before_anything_is_imported():
    script = "import sys, fourtap_command as c; sys.platform = 'win32'; sys.modules['app'] = None"
    result = run(sys.executable, "-c", f"{script}; sys.exit(c.main())", check=False)
    assert result.returncode == 2
    assert re.fullmatch(r"fourtap needs Linux or macOS.* Docker.*\n", result.stderr)
