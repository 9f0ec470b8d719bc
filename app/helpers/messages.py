"""The messages on a helper's socket. Each has a kind, and says where its body lies in the arena."""

import os
import socket
import struct
from enum import IntEnum
from typing import NamedTuple

STATUS = struct.Struct("i")
"""The template reports a fork's process id or minus an errno, and later its exit code."""

_LAYOUT = struct.Struct("3Q")


class Kind(IntEnum):
    CALL = 1
    """Run a function. If it returns a stream, answer with the first item."""
    NEXT = 2
    """Answer with the stream's next item."""
    END = 3
    """From the service, this ends the request. From a helper, it ends the stream."""
    READY = 4
    """The helper has started. The body names its sandbox layers."""
    VALUE = 5
    FAILURE = 6


class Message(NamedTuple):
    kind: int
    start: int = 0
    length: int = 0


def send(channel: socket.socket, message: Message, descriptors: list[int] | None = None) -> None:
    if descriptors:
        socket.send_fds(channel, [_LAYOUT.pack(*message)], descriptors)
    else:
        os.write(channel.fileno(), _LAYOUT.pack(*message))


def receive(channel: socket.socket, max_descriptors: int = 0) -> tuple[Message, list[int]]:
    """Raise EOFError if the other side has gone."""
    data, descriptors, _, _ = socket.recv_fds(channel, _LAYOUT.size, max_descriptors)
    if len(data) < _LAYOUT.size:
        raise EOFError
    return Message(*_LAYOUT.unpack(data)), descriptors
