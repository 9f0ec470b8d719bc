"""The service's handles on the template process and on the processes that it forks.

Starting Python and importing the codecs takes most of a second, and a fork takes milliseconds.
The service cannot fork itself, because the copy would hold CUDA's state, other threads' locks and
other callers' images.
"""

import json
import os
import select
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack, suppress

from app.helpers.config import HelperConfig
from app.helpers.messages import STATUS

START_TIMEOUT_SECONDS = 60

# The template gets our own sys.path, so that it imports the same code. It ignores SIGTERM, since
# the service drains first and then ends it.
_SCRIPT = """
import signal, sys
signal.signal(signal.SIGTERM, signal.SIG_IGN)
sys.path[:] = sys.argv[3:]
from app.helpers.template_main import main
main(int(sys.argv[1]), sys.argv[2])
"""
_INHERITED = "LD_LIBRARY_PATH", "PYTHONHOME", "PYTHONUSERBASE", "PYTHONDONTWRITEBYTECODE"


class ForkedProcess:
    """A child of the template, which reports its process id and later its exit code."""

    def __init__(self, status: socket.socket) -> None:
        self.pid = 0
        """This is 0 until `wait_until_forked` returns."""
        self._status = status

    def wait_until_forked(self) -> None:
        """Raise OSError if the template could not fork, or has died."""
        self._status.settimeout(START_TIMEOUT_SECONDS)
        reported = self._read_status()
        if reported is None:
            raise ChildProcessError(0, "the template process ended")
        if reported < 0:
            raise OSError(-reported, os.strerror(-reported))
        self._status.settimeout(None)
        self.pid = reported

    @property
    def has_ended(self) -> bool:
        poll = select.poll()
        poll.register(self._status, select.POLLIN)
        return bool(self.pid and poll.poll(0))

    def send_signal(self, number: int) -> None:
        if self.pid and not self.has_ended:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def wait(self) -> int:
        """Return the exit code, or minus the signal. A dead template's children are killed."""
        code = self._read_status() if self.pid else None
        return -signal.SIGKILL if code is None else code

    def _read_status(self) -> int | None:
        with suppress(ConnectionError):
            if data := self._status.recv(STATUS.size):
                return int(STATUS.unpack(data)[0])
        return None


class Template:
    """A single-threaded process that has imported the codecs, and never sees an upload."""

    def __init__(self, config: HelperConfig) -> None:
        environment = {name: os.environ[name] for name in _INHERITED if name in os.environ}
        with ExitStack() as on_failure:
            self._control, theirs = map(on_failure.enter_context, socket.socketpair())
            arguments = str(theirs.fileno()), json.dumps(config), *sys.path
            self._process = subprocess.Popen(
                [sys.executable, "-c", _SCRIPT, *arguments],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                env=environment | {"OPENBLAS_NUM_THREADS": "1"},
                # A new process group escapes the terminal's Ctrl-C. A new session would too, but
                # Linux would give it a separate share of the CPU, whatever its niceness.
                process_group=0,
            )
            theirs.close()
            on_failure.pop_all()
        self._control.settimeout(START_TIMEOUT_SECONDS)
        self.pid = self._process.pid

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def fork(self, channel: int, memory: int, status: int) -> None:
        """Ask for a helper that uses these descriptors. This does not wait for the fork."""
        socket.send_fds(self._control, [b"\0"], [channel, memory, status])

    def close(self) -> None:
        """Kill the template and every helper that it forked."""
        with suppress(ProcessLookupError, PermissionError):  # macOS gives the latter for zombies.
            os.killpg(self.pid, signal.SIGKILL)
        self._control.close()
        self._process.communicate()
        # A service that is process 1 inherits the orphaned helpers, and has to reap them.
        with suppress(ChildProcessError):
            while True:
                os.waitpid(-self.pid, 0)
