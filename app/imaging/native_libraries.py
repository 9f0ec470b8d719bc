"""Loads the C libraries inside a wheel, for functions that its own wrappers lack."""

import ctypes
from contextlib import suppress
from functools import cache
from importlib import import_module

import numpy as np

from app.helpers.shared import SharedFile


@cache
def linked_by(module: str, *pointer_functions: str) -> ctypes.CDLL | None:
    """Return the libraries that a module links, or None. The named functions return pointers."""
    with suppress(ImportError, OSError, AttributeError):
        library = ctypes.CDLL(import_module(module).__file__)
        for name in pointer_functions:
            getattr(library, name).restype = ctypes.c_void_p
        return library
    return None


def address_of(data: bytes | SharedFile) -> int:
    return int(np.frombuffer(data, np.uint8).ctypes.data)
