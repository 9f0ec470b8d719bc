"""The program of a helper: it confines itself, and runs calls until the service closes it."""

import os
import socket
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from app import threads
from app.errors import DamagedImageError, FourtapError, NoThreadError
from app.helpers import confinement, messages, replies, shared
from app.helpers.calls import Call, CallUnpickler
from app.helpers.config import WORK_NICENESS, HelperConfig
from app.helpers.limit import MemoryLimit
from app.helpers.messages import Kind, Message
from kernels import parallel

_NO_MORE = object()


def main(channel_descriptor: int, memory: int, config: HelperConfig) -> None:
    with suppress(OSError):  # If the system runs out of memory, a helper should be killed first.
        score = os.open("/proc/self/oom_score_adj", os.O_WRONLY)
        os.write(score, b"1000")
        os.close(score)
    with suppress(OSError):
        os.nice(WORK_NICENESS)
    channel = socket.socket(fileno=channel_descriptor)
    shared.own_arena = arena = shared.Arena(memory, config)
    loop = _CallLoop(channel, arena, MemoryLimit(config.memory_ceiling))
    layers = b"off" if config.sandbox == "off" else confinement.confine().encode()
    with suppress(EOFError, ConnectionError):
        messages.send(channel, Message(Kind.READY, arena.put(layers), len(layers)))
        loop.serve()


class _CallLoop:
    def __init__(self, channel: socket.socket, arena: shared.Arena, limit: MemoryLimit) -> None:
        self._channel, self._arena, self._limit = channel, arena, limit
        self._kept: list[bytes] = []
        self._stream: Iterator[Any] = iter(())
        self._stream_limit = 0
        self._threads = 1

    def serve(self) -> None:
        while True:
            message, descriptors = messages.receive(self._channel, max_descriptors=1)
            if message.kind == Kind.END:
                self._kept, self._stream = [], iter(())
                self._arena.unmap_excess()
                shared.scratch.clear()
                continue
            try:
                kind, body = self._answer(message, descriptors)
                start = self._arena.put(body)
            except Exception as error:
                self._arena.start_at(message.start + message.length)
                description = replies.described(_reclassify_thread_failure(error, self._threads))
                kind, body = Kind.FAILURE, replies.packed(description, self._arena)
                start = self._arena.put(body)
            messages.send(self._channel, Message(kind, start, len(body)))

    def _answer(self, message: Message, descriptors: list[int]) -> tuple[Kind, bytes]:
        self._arena.start_at(message.start + message.length)
        if message.kind == Kind.CALL:
            body = self._arena.array(message.start, [message.length]).tobytes()
            call: Call = CallUnpickler(body, self._arena, self._kept, descriptors).load()
            limit, self._threads = self._limit.allowing(call.memory_limit), call.threads
            with self._limit.of(limit), parallel.with_threads(call.threads):
                value = call.function(*call.arguments)
            if not call.is_stream:
                return Kind.VALUE, replies.packed(value, self._arena)
            self._stream, self._stream_limit = value, limit
        with self._limit.of(self._stream_limit):
            value = next(self._stream, _NO_MORE)
        if value is _NO_MORE:
            return Kind.END, b"null"
        return Kind.VALUE, replies.packed(value, self._arena)


def _reclassify_thread_failure(error: Exception, thread_count: int) -> Exception:
    """A codec that cannot start its threads reports damage or a failure that names no cause."""
    may_be_disguised = isinstance(error, DamagedImageError) or not isinstance(error, FourtapError)
    return NoThreadError() if may_be_disguised and not threads.can_start(thread_count) else error
