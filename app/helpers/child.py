"""The life of a helper: it runs one function after another, until its owner goes."""

import ctypes
import faulthandler
import fcntl
import os
import resource
import signal
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from app import allocator
from app.errors import DamagedImageError, OutOfMemoryError
from app.helpers import confinement, messages, replies, shared
from app.helpers.calls import Call, Unpacker
from app.helpers.limit import MemoryLimit
from app.helpers.messages import Kind, Message

NICENESS = 10

_THREAD_STACK_BYTES = 2 << 20
_NO_MORE = object()


def main(channel: int, memory: int, ceiling: int, memory_budget: int, sandbox: str) -> None:
    _settle_in(memory_budget)
    shared.own_arena = shared.Arena(memory, ceiling)
    servant = _Servant(socket.socket(fileno=channel), shared.own_arena, MemoryLimit(ceiling))
    is_confined = sandbox != "off" and confinement.is_whole(confinement.confine())
    if sandbox == "required" and not is_confined:
        sys.exit("fourtap: a helper could not be confined")
    with suppress(EOFError, ConnectionError):
        servant.serve()
    os._exit(0)


class _Servant:
    def __init__(self, channel: socket.socket, arena: shared.Arena, limit: MemoryLimit) -> None:
        self._channel, self._arena, self._limit = channel, arena, limit
        self._kept: list[bytes] = []
        self._stream: Iterator[Any] = iter(())
        self._stream_limit = 0

    def serve(self) -> None:
        messages.send(self._channel, Message(Kind.READY))
        while True:
            message, descriptors = messages.receive(self._channel, most_descriptors=1)
            if message.kind == Kind.END:
                self._kept, self._stream = [], iter(())
                continue
            try:
                kind, body = self._answer(message, descriptors)
                start = self._arena.put(body)
            except Exception as error:
                self._arena.start_at(message.start + message.length)
                description = replies.described(_fairly_blamed(error))
                kind, body = Kind.FAILURE, replies.packed(description, self._arena)
                start = self._arena.put(body)
            held = self._limit.usage().resident
            messages.send(self._channel, Message(kind, start, len(body), held))

    def _answer(self, message: Message, descriptors: list[int]) -> tuple[Kind, bytes]:
        self._arena.start_at(message.start + message.length)
        if message.kind == Kind.CALL:
            body = self._arena.array(message.start, [message.length]).tobytes()
            call: Call = Unpacker(body, self._arena, self._kept, descriptors).load()
            limit = self._limit.allowing(call.allowance)
            with self._limit.of(limit):
                value = call.function(*call.arguments)
            if not call.is_stream:
                return Kind.VALUE, replies.packed(value, self._arena)
            self._stream, self._stream_limit = value, limit
        with self._limit.of(self._stream_limit):
            value = next(self._stream, _NO_MORE)
        if value is _NO_MORE:
            return Kind.END, b"null"
        return Kind.VALUE, replies.packed(value, self._arena)


def _fairly_blamed(error: Exception) -> Exception:
    """A decoder that can start no thread says only that decoding failed."""
    if isinstance(error, DamagedImageError):
        try:
            threading.Thread().start()
        except RuntimeError:
            return OutOfMemoryError("The server can start no more threads. Try again.")
    return error


def _settle_in(memory_budget: int) -> None:
    faulthandler.enable()
    os.environ.clear()
    # Standard input is a pipe that only the owner holds. Its closing ends even busy C code.
    fcntl.fcntl(0, fcntl.F_SETOWN, os.getpid())
    if sys.platform == "linux":
        fcntl.fcntl(0, fcntl.F_SETSIG, signal.SIGKILL)
    fcntl.fcntl(0, fcntl.F_SETFL, os.O_ASYNC)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # a core would hold users' pictures
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")
    with suppress(OSError):
        os.setpriority(os.PRIO_PROCESS, 0, NICENESS)
    allocator.reuse_buffers(memory_budget)
    # A stack counts against the allowance, and would be as large as `ulimit -s` says.
    with suppress(AttributeError):
        libc, attributes = ctypes.CDLL(None), (ctypes.c_uint64 * 16)()
        libc.pthread_attr_init(attributes)
        libc.pthread_attr_setstacksize(attributes, ctypes.c_size_t(_THREAD_STACK_BYTES))
        libc.pthread_setattr_default_np(attributes)
