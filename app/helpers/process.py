"""One helper process, as its owner sees it."""

import os
import signal
import socket
import subprocess
import sys
import weakref
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from time import monotonic
from typing import Any, NamedTuple

from app.helpers import confinement, messages, replies, shared
from app.helpers.calls import Call, Packer
from app.helpers.messages import Kind, Message
from kernels.samples import Pixels

HELPER_BYTES = 40 << 20
"""What one holds before it does any work."""

# With the owner's own path, so that it imports the same code.
_OWN_PATH = "import sys; sys.path[:] = sys.argv[2:]\n"
# The owner drains on SIGTERM, and then ends it. Once it is confined, nothing can be imported.
_SERVE = """
import signal
signal.signal(signal.SIGTERM, signal.SIG_IGN)
from app.helpers.child import main
words = sys.argv[1].split()
for name in words[5:]:
    __import__(name)
main(*map(int, words[:4]), words[4])
"""
_TRY_CONFINING = "from app.helpers.confinement import confine; print(confine())"
_NEEDED_TO_START = "LD_LIBRARY_PATH", "PYTHONHOME", "PYTHONUSERBASE", "PYTHONDONTWRITEBYTECODE"
_KEPT_SHARED_BYTES = 32 << 20
# Codecs ask for this much and touch little of it, however small the budget.
_LEAST_CEILING = 192 << 20


class Recipe(NamedTuple):
    memory_budget: int
    sandbox: str = "auto"
    modules: Sequence[str] = ()
    """All that its calls will need."""

    @property
    def ceiling(self) -> int:
        return max(self.memory_budget, _LEAST_CEILING)


class Reply(NamedTuple):
    value: Any = None
    error: Exception | None = None
    is_end: bool = False


def available_confinement() -> str:
    """Tried in a bare process, as it cannot be undone."""
    with suppress(OSError):
        trial = subprocess.run(
            _python(_TRY_CONFINING, "", "-S"), env=_environment(), capture_output=True, text=True
        )
        return trial.stdout.strip() or confinement.NONE
    return confinement.NONE


class Helper:
    def __init__(self, recipe: Recipe) -> None:
        """Starts a new Python. A fork would copy CUDA's state and other threads' locks."""
        self.held_bytes = HELPER_BYTES
        """While it is idle."""
        self.idle_since = monotonic()
        self.is_ready = False
        self._private_bytes = self._stream_at = 0
        self._ceiling = recipe.ceiling
        self._kept: list[bytes] = []
        self._given: list[tuple[weakref.ref[Pixels], int]] = []
        self._broke_the_rules = False
        with ExitStack() as undo:
            self._channel, theirs = map(undo.enter_context, socket.socketpair())
            self._memory = shared.new_memory()
            undo.callback(os.close, self._memory)
            os.ftruncate(self._memory, recipe.ceiling)
            shared.seal(self._memory, writable=True)
            self._arena = shared.Arena(self._memory, recipe.ceiling)
            undo.callback(delattr, self, "_arena")  # whose mapping has a descriptor of its own
            descriptors = theirs.fileno(), self._memory
            words = *descriptors, recipe.ceiling, recipe.memory_budget, recipe.sandbox
            self._process = subprocess.Popen(
                _python(_SERVE, " ".join(map(str, (*words, *recipe.modules)))),
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                pass_fds=descriptors,
                env=_environment(),
                start_new_session=True,  # out of reach of the terminal's Ctrl-C
            )
            theirs.close()
            self._resources = undo.pop_all()
        self.pid = self._process.pid

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def ask(self, call: Call, is_next: bool = False) -> Reply | None:
        """For its result, or the next item of its stream. Gives None if the helper is lost."""
        message, descriptors = (
            (Message(Kind.NEXT, self._stream_at), None) if is_next else self._written(call)
        )
        try:
            messages.send(self._channel, message, descriptors)
            if not self.is_ready:
                self.is_ready = messages.receive(self._channel)[0].kind == Kind.READY
            return self._read(messages.receive(self._channel)[0], call)
        except (EOFError, ConnectionError):
            return None
        except ValueError:
            self._broke_the_rules = True
            return None

    def _written(self, call: Call) -> tuple[Message, list[int]]:
        self._given = [(array, end) for array, end in self._given if array() is not None]
        self._arena.start_at(max((end for _, end in self._given), default=0))
        packer = Packer(self._arena, self._kept)
        body = packer.packed(call)
        message = Message(Kind.CALL, self._arena.put(body), len(body))
        if call.is_stream:
            self._stream_at = self._arena.top
        return message, packer.descriptors

    def _read(self, message: Message, call: Call) -> Reply:
        def note(array: Pixels, end: int) -> None:
            self._given.append((weakref.ref(array), end))

        self._private_bytes = min(message.held_bytes, self._ceiling)
        if message.kind == Kind.END and call.is_stream:
            return Reply(is_end=True)
        value = replies.unpacked(self._arena, message.start, message.length, call.allowance, note)
        if message.kind == Kind.VALUE:
            return Reply(
                replies.conformed(value, replies.result_type(call.function, call.is_stream))
            )
        return Reply(error=replies.error_from(value))

    def rest(self) -> None:
        self._kept, self._given = [], []
        with suppress(ConnectionError):
            messages.send(self._channel, Message(Kind.END))
        shared_bytes = os.fstat(self._memory).st_blocks * 512
        if shared_bytes > _KEPT_SHARED_BYTES:
            self._arena.release_beyond(_KEPT_SHARED_BYTES)
        self.held_bytes = self._private_bytes + min(shared_bytes, _KEPT_SHARED_BYTES)
        self.idle_since = monotonic()

    def kill(self) -> None:
        self._process.kill()

    def close(self) -> str:
        """Says how it ended. Arrays that it gave keep their memory until they go."""
        self.kill()
        self._process.communicate()
        self._resources.close()
        if self._broke_the_rules:
            return "a malformed reply"
        code = self._process.returncode
        return signal.Signals(-code).name if code < 0 else f"exit status {code}"


def _python(script: str, words: str, *flags: str) -> list[str]:
    return [sys.executable, *flags, "-c", _OWN_PATH + script, words, *sys.path]


def _environment() -> dict[str, str]:
    needed = {name: os.environ[name] for name in _NEEDED_TO_START if name in os.environ}
    return needed | {"OPENBLAS_NUM_THREADS": "1"}
