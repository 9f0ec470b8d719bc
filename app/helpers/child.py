"""The life of a helper: it runs one function after another, until its owner goes."""

import faulthandler
import fcntl
import os
import resource
import signal
import traceback
from collections.abc import Callable, Iterator
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NamedTuple

from app import allocator
from app.errors import FourtapError
from app.helpers import shared
from app.helpers.limit import MemoryLimit

NICENESS = 10
NEXT_ITEM = b""


class Order(NamedTuple):
    allowance: int
    function: Callable[..., Any]
    arguments: tuple[Any, ...]


class Reply(NamedTuple):
    value: Any
    error: BaseException | None
    held_bytes: int
    """What the helper keeps resident for itself."""


def main(channel: int, memory: int, memory_budget: int) -> None:
    _settle_in(memory_budget)
    connection, arena = Connection(channel), shared.Arena(memory)
    shared.own_arena = arena
    limit, stream = MemoryLimit(), iter(())
    with suppress(EOFError, ConnectionError):
        while True:
            message, value, error = connection.recv_bytes(), None, None
            try:
                if message != NEXT_ITEM:
                    stream = iter(())
                    arena.floor, order = int.from_bytes(message[:8]), arena.loads(message[8:])
                    limit.allow(order.allowance)
                    with limit:
                        value = order.function(*order.arguments)
                    del order
                    if isinstance(value, Iterator):
                        stream = value
                if message == NEXT_ITEM or value is stream:
                    with limit:
                        value = next(stream)
            except Exception as raised:
                value, error, stream = None, _portable(raised), iter(())
            reply = Reply(value, error, limit.usage().resident)
            connection.send_bytes(arena.dumps(reply)[0])
            del reply


def _settle_in(memory_budget: int) -> None:
    faulthandler.enable()
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # the owner drains first, and then ends us
    # Standard input is a pipe that only the owner holds. As it closes, SIGIO ends even busy C code.
    fcntl.fcntl(0, fcntl.F_SETOWN, os.getpid())
    fcntl.fcntl(0, fcntl.F_SETFL, os.O_ASYNC)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # a core would hold users' pictures
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")
    with suppress(OSError):
        os.setpriority(os.PRIO_PROCESS, 0, NICENESS)
    allocator.reuse_buffers(memory_budget)


def _portable(error: Exception) -> Exception:
    """Without the traceback, which holds pixels, and of a type that is sure to unpickle."""
    if isinstance(error, FourtapError):
        error.__context__ = None
        return error.with_traceback(None)
    for kind in (MemoryError, StopIteration):
        if isinstance(error, kind):
            return kind()
    return RuntimeError("".join(traceback.format_exception(error)))
