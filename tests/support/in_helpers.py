"""Functions for helpers to run, which they must be able to import."""

import ctypes
import io
import mmap
import os
import resource
import socket
import sys
import time

import numpy as np
from PIL.AvifImagePlugin import AvifImageFile
from PIL.WebPImagePlugin import WebPImageFile

from app.helpers import helper_main, messages, shared
from app.helpers.shared import empty

_kept = []


def stuck_in_c():
    """Says that it has arrived, and then never lets go of the GIL."""
    yield True
    while True:
        ctypes.PyDLL(None).sleep(60)


def filled(shape, level):
    pixels = empty(shape)
    pixels[...] = level
    return pixels


def leave_a_gap(nbytes):
    """Frees that much of the heap below a block that stays, as a codec's lazy tables may."""
    freed = np.ones(nbytes, np.uint8)
    while not _kept or _kept[-1].ctypes.data < freed.ctypes.data:
        _kept.append(np.empty(1 << 20, np.uint8))


def levels(count):
    return ((filled((300, 300), level), os.getpid()) for level in range(count))


def threads_after_decoding(data):
    image = (AvifImageFile if b"avif" in data[:16] else WebPImageFile)(io.BytesIO(data))
    image.load()
    _kept.append(image)
    return os.getpid()


def allocate(nbytes):
    return len(np.ones(nbytes, np.uint8))


def succeeds(action, *arguments):
    try:
        action(*arguments)
    except (OSError, ValueError, MemoryError):
        return False
    return True


def in_c(name, *arguments):
    if getattr(ctypes.CDLL(None), name)(*arguments) < 0:
        raise OSError


def fork():
    if not os.fork():
        os._exit(0)


def connect(family, address):
    with socket.socket(family) as connection:
        connection.connect(address)


def variables():
    return [*os.environ]


def take_memory(way, nbytes):
    if way == "lifting the limit":
        resource.setrlimit(resource.RLIMIT_DATA, (-1, -1))
    resource.setrlimit(resource.RLIMIT_DATA, resource.getrlimit(resource.RLIMIT_DATA)[1:] * 2)
    flags = {"shared": mmap.MAP_SHARED, "a stack": mmap.MAP_PRIVATE | 0x100}
    mmap.mmap(-1, nbytes, flags.get(way, mmap.MAP_PRIVATE))


def _argument_of_main(name):
    frame = sys._getframe()
    while frame.f_code is not helper_main.main.__code__:
        frame = frame.f_back
    return frame.f_locals[name]


def spin(seconds):
    """Uses that much CPU time."""
    end = time.process_time() + seconds
    while time.process_time() < end:
        pass


def shrink_the_arena():
    os.ftruncate(_argument_of_main("memory"), 0)


def reply_with(body):
    """In place of a sound answer."""
    message = messages.Message(messages.Kind.VALUE, shared.own_arena.put(body), len(body))
    messages.send(_argument_of_main("channel"), message)
    time.sleep(60)


def claims_to_count(value) -> int:
    return value
