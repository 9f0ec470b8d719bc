"""One helper process, as the service sees it."""

import os
import signal
import socket
import weakref
from contextlib import ExitStack, suppress
from time import monotonic
from typing import Any, NamedTuple

from app.helpers import accounting, confinement, messages, replies, shared
from app.helpers.calls import Call, CallPickler
from app.helpers.config import HELPER_BYTES, HelperConfig
from app.helpers.messages import Kind, Message
from app.helpers.template import START_TIMEOUT_SECONDS, ForkedProcess, Template
from kernels.samples import Pixels


class Reply(NamedTuple):
    value: Any = None
    error: Exception | None = None
    is_end: bool = False


class Helper:
    def __init__(self, template: Template, config: HelperConfig) -> None:
        """Ask the template for a process. `wait_until_ready` must come before any call."""
        self.held_bytes = HELPER_BYTES
        """The memory that the helper holds while it is idle."""
        self.idle_since = monotonic()
        self.sandbox_layers = ""
        self._is_paused = False
        self._config = config
        self._inherited_bytes = self._stream_at = 0
        self._kept: list[bytes] = []
        self._returned_arrays: list[tuple[weakref.ref[Pixels], int]] = []
        self._sent_malformed_reply = False
        with ExitStack() as on_failure:
            self._channel, their_channel = map(on_failure.enter_context, socket.socketpair())
            status, their_status = map(on_failure.enter_context, socket.socketpair())
            self._memory = shared.new_memory()
            on_failure.callback(os.close, self._memory)
            os.ftruncate(self._memory, config.arena_bytes)
            shared.seal(self._memory, writable=True)
            self._arena = shared.Arena(self._memory, config)
            on_failure.callback(delattr, self, "_arena")  # The arena holds a descriptor too.
            with their_channel, their_status:
                template.fork(their_channel.fileno(), self._memory, their_status.fileno())
            self._resources = on_failure.pop_all()
        self._process = ForkedProcess(status)

    @property
    def pid(self) -> int:
        return self._process.pid

    @property
    def has_ended(self) -> bool:
        return self._process.has_ended

    def cpu_seconds(self) -> float:
        return accounting.cpu_seconds(self.pid)

    def private_bytes(self) -> int:
        """Return the helper's memory now, apart from the arena and the template's pages."""
        return HELPER_BYTES + max(accounting.anonymous_bytes(self.pid) - self._inherited_bytes, 0)

    def wait_until_ready(self) -> None:
        """Wait until the helper has confined itself. Raise OSError if it cannot be used."""
        if self.sandbox_layers:
            return
        self._process.wait_until_forked()
        self._channel.settimeout(START_TIMEOUT_SECONDS)
        try:
            ready, _ = messages.receive(self._channel)
        except EOFError:
            raise ChildProcessError(0, "it ended as it started") from None
        self._channel.settimeout(None)
        # The helper has seen no upload yet, so this report can be trusted.
        layers = self._arena.array(ready.start, [ready.length]).tobytes().decode()
        if self._config.sandbox == "required" and not confinement.is_whole(layers):
            raise ChildProcessError(0, "it could not be confined")
        self.sandbox_layers = layers
        self._inherited_bytes = accounting.anonymous_bytes(self.pid)

    def ask(self, call: Call, is_next: bool = False) -> Reply | None:
        """Return the call's result or its stream's next item, or None if the helper is lost."""
        message, descriptors = (
            (Message(Kind.NEXT, self._stream_at), None) if is_next else self._write_call(call)
        )
        try:
            messages.send(self._channel, message, descriptors)
            return self._read_reply(messages.receive(self._channel)[0], call)
        except (EOFError, ConnectionError):
            return None
        except ValueError:
            self._sent_malformed_reply = True
            return None

    def _write_call(self, call: Call) -> tuple[Message, list[int]]:
        in_use = [(array, end) for array, end in self._returned_arrays if array() is not None]
        self._returned_arrays = in_use
        self._arena.start_at(max((end for _, end in in_use), default=0))
        pickler = CallPickler(self._arena, self._kept)
        body = pickler.packed(call)
        message = Message(Kind.CALL, self._arena.put(body), len(body))
        if call.is_stream:
            self._stream_at = self._arena.top
        return message, pickler.descriptors

    def _read_reply(self, message: Message, call: Call) -> Reply:
        def track(array: Pixels, end: int) -> None:
            self._returned_arrays.append((weakref.ref(array), end))

        if message.kind == Kind.END and call.is_stream:
            return Reply(is_end=True)
        value = replies.unpacked(
            self._arena, message.start, message.length, call.memory_limit, track
        )
        if message.kind == Kind.VALUE:
            return Reply(
                replies.conformed(value, replies.result_type(call.function, call.is_stream))
            )
        return Reply(error=replies.error_from(value))

    def end_request(self) -> None:
        """Make the helper forget the request's data, and measure the memory that it still holds."""
        self._kept, self._returned_arrays = [], []
        with suppress(ConnectionError):
            messages.send(self._channel, Message(Kind.END))
        self.held_bytes = self.private_bytes() + self._arena.free_excess()
        self.idle_since = monotonic()

    def set_paused(self, is_paused: bool) -> None:
        if is_paused != self._is_paused:
            self._is_paused = is_paused
            self._process.send_signal(signal.SIGSTOP if is_paused else signal.SIGCONT)

    def kill(self) -> None:
        self._process.send_signal(signal.SIGKILL)

    def close(self, wait: bool) -> str:
        """Kill the helper, and return how it ended. The arrays that it returned stay valid."""
        self.kill()
        code = self._process.wait() if wait else -signal.SIGKILL
        self._resources.close()
        if self._sent_malformed_reply:
            return "a malformed reply"
        return signal.Signals(-code).name if code < 0 else f"exit status {code}"
