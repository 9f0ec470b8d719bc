"""One helper process, as its owner sees it."""

import os
import signal
import subprocess
import sys
from collections.abc import Sequence
from multiprocessing.connection import Pipe
from time import monotonic

from app.helpers.child import NEXT_ITEM, Order, Reply
from app.helpers.shared import Arena

HELPER_BYTES = 32 << 20
"""What one holds before it does any work."""

# With the owner's own path, so that it imports the same code.
_SCRIPT = """
import sys
sys.path[:] = sys.argv[5:]
from app.helpers.child import main
for name in sys.argv[4].split():
    __import__(name)
main(*map(int, sys.argv[1:4]))
"""
_KEPT_SHARED_BYTES = 64 << 20


class Helper:
    def __init__(self, memory_budget: int, modules: Sequence[str]) -> None:
        """Starts a new Python. A fork would copy CUDA's state and other threads' locks."""
        self._connection, theirs = Pipe()
        self._arena = Arena()
        self._private_bytes = 0
        self.held_bytes = HELPER_BYTES
        """While it is idle."""
        self.idle_since = monotonic()
        descriptors = theirs.fileno(), self._arena.descriptor
        environment = os.environ | {"FOURTAP_TOKEN": "", "OPENBLAS_NUM_THREADS": "1"}
        with theirs:
            self._process = subprocess.Popen(
                [
                    sys.executable,
                    "-c",
                    _SCRIPT,
                    *map(str, (*descriptors, memory_budget, " ".join(modules), *sys.path)),
                ],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                pass_fds=descriptors,
                env=environment,
                start_new_session=True,  # out of reach of the terminal's Ctrl-C
            )
        self.pid = self._process.pid

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def ask(self, order: Order | None) -> Reply | None:
        """With no order, for the next item of a stream. Gives None if the helper died."""
        try:
            message = NEXT_ITEM
            if order:
                pickled, end = self._arena.dumps(order)
                message = end.to_bytes(8) + pickled
            self._connection.send_bytes(message)
            reply: Reply = self._arena.loads(self._connection.recv_bytes())
        except (EOFError, ConnectionError):
            return None
        self._private_bytes = reply.held_bytes
        return reply

    def rest(self) -> None:
        self.held_bytes = self._private_bytes + self._arena.trim(_KEPT_SHARED_BYTES)
        self.idle_since = monotonic()

    def kill(self) -> None:
        self._process.kill()

    def close(self) -> str:
        """Says how it ended."""
        self.kill()
        self._process.communicate()
        self._connection.close()
        self._arena.close()
        code = self._process.returncode
        return signal.Signals(-code).name if code < 0 else f"exit status {code}"
