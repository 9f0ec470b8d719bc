"""Memory that a helper and its owner both map, so that pixels cross with no copy."""

import io
import math
import mmap
import os
import pickle
import tempfile
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kernels.samples import Pixels

_LEAST_MAPPED = 64 << 20
_LEAST_SHARED = 32 << 10
_ALIGNMENT = 4096
_MAY_BE_LARGE = bytes, np.ndarray


class _Pickler(pickle.Pickler):
    def __init__(self, file: io.BytesIO, place: Callable[[bytes | NDArray[Any]], object]) -> None:
        super().__init__(file, pickle.HIGHEST_PROTOCOL)
        self._place = place

    def persistent_id(self, item: object) -> object:
        return self._place(item) if isinstance(item, _MAY_BE_LARGE) else None


class _Unpickler(pickle.Unpickler):
    def __init__(self, file: io.BytesIO, find: Callable[[Any], object]) -> None:
        super().__init__(file)
        self._find = find

    def persistent_load(self, place: object) -> object:
        return self._find(place)


class Arena:
    """Holds one message's large values. The next message overwrites them."""

    def __init__(self, descriptor: int | None = None) -> None:
        self.descriptor = _anonymous_file() if descriptor is None else descriptor
        self.floor = 0
        """What lies below is still in use."""
        self._map: mmap.mmap | bytes = b""
        self._lent: weakref.ref[Pixels] | None = None

    def close(self) -> None:
        """Arrays that point into it keep its memory until they go."""
        os.close(self.descriptor)
        self._map = b""

    def trim(self, most_bytes: int) -> int:
        """Gives what lies beyond back to the system, and says how much stays resident."""
        status = os.fstat(self.descriptor)
        if status.st_blocks * 512 > most_bytes:
            os.ftruncate(self.descriptor, most_bytes)
            os.ftruncate(self.descriptor, status.st_size)
        return min(status.st_blocks * 512, most_bytes)

    def lend(self, shape: tuple[int, ...]) -> Pixels:
        """There is room for one array at a time. Any other is an ordinary one."""
        if self._lent_array() is not None:
            return np.empty(shape, np.uint8)
        array = self._array(self.floor, shape, "u1")
        self._lent = weakref.ref(array)
        return array

    def dumps(self, value: object) -> tuple[bytes, int]:
        """A pickle, and the end of what it refers to."""
        lent, file = self._lent_array(), io.BytesIO()
        end = self.floor + (0 if lent is None else lent.nbytes)

        def place(item: bytes | NDArray[Any]) -> tuple[object, ...] | None:
            nonlocal end
            if lent is not None and item is lent:
                return self.floor, lent.shape, "u1"
            array = np.frombuffer(item, np.uint8) if isinstance(item, bytes) else item
            if array.nbytes < _LEAST_SHARED:
                return None
            start = _aligned(end)
            self._array(start, array.shape, array.dtype.str)[...] = array
            end = start + array.nbytes
            return start, array.shape, None if isinstance(item, bytes) else array.dtype.str

        _Pickler(file, place).dump(value)
        return file.getvalue(), _aligned(end)

    def loads(self, data: bytes) -> Any:
        def find(place: tuple[int, tuple[int, ...], str | None]) -> object:
            array = self._array(*place[:2], place[2] or "u1")
            return array if place[2] else array.tobytes()

        return _Unpickler(io.BytesIO(data), find).load()

    def _lent_array(self) -> Pixels | None:
        return self._lent() if self._lent else None

    def _array(self, start: int, shape: tuple[int, ...], kind: str) -> NDArray[Any]:
        end = start + math.prod(shape) * np.dtype(kind).itemsize
        if end > len(self._map):
            size = max(_LEAST_MAPPED, 1 << end.bit_length(), os.fstat(self.descriptor).st_size)
            os.ftruncate(self.descriptor, size)
            self._map = mmap.mmap(self.descriptor, size)
        return np.ndarray(shape, kind, self._map, start)


own_arena: Arena | None = None
"""Set in a helper."""


def empty(shape: tuple[int, ...]) -> Pixels:
    """For a function's result, which a helper can then hand over where it lies."""
    return own_arena.lend(shape) if own_arena else np.empty(shape, np.uint8)


def copied(samples: NDArray[Any]) -> NDArray[Any]:
    if samples.itemsize > 1:
        return samples.copy()
    copy = empty(samples.shape)
    copy[...] = samples
    return copy


def _aligned(offset: int) -> int:
    return offset + -offset % _ALIGNMENT


def _anonymous_file() -> int:
    if hasattr(os, "memfd_create"):  # needs no /dev/shm, which containers keep small
        return os.memfd_create("fourtap-helper")
    with tempfile.TemporaryFile() as file:
        return os.dup(file.fileno())
