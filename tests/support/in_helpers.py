"""Functions for helpers to run, which they must be able to import."""

import ctypes
import os
from pathlib import Path

import numpy as np

from app.helpers.shared import empty

_kept = []


def stuck_in_c(folder):
    """Notes its arrival at a gate, and never lets go of the GIL."""
    with Path(folder, "arrivals").open("a") as file:
        file.write(".")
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


def threads_while_decoding(source):
    image = source.open()
    image.load()
    return len(os.listdir("/proc/self/task"))
