"""Functions for helpers to run, which they must be able to import."""

import ctypes
import os
from pathlib import Path

from app.helpers.shared import empty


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


def levels(count):
    return ((filled((300, 300), level), os.getpid()) for level in range(count))


def threads_while_decoding(source):
    image = source.open()
    image.load()
    return len(os.listdir("/proc/self/task"))
