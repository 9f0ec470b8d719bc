"""Memory that a helper and the service both map, so that pixels are passed without a copy."""

import fcntl
import math
import mmap
import os
import tempfile
import weakref
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kernels.samples import Pixels

CAN_SHARE = hasattr(os, "memfd_create")
"""Whether memfd is available. It needs no /dev/shm, which containers keep small."""

_ALIGNMENT = 64


class SharedFile(mmap.mmap):
    """A large upload, which a helper maps in place of copying it. Nobody can change it."""

    descriptor: int

    @classmethod
    def of(cls, descriptor: int, nbytes: int) -> "SharedFile":
        """Map a descriptor, which is closed when the mapping is freed."""
        try:
            file = cls(descriptor, nbytes, mmap.MAP_PRIVATE, mmap.PROT_READ)
        except OSError:
            os.close(descriptor)
            raise MemoryError from None
        file.descriptor = descriptor
        weakref.finalize(file, os.close, descriptor)
        return file


class Arena:
    """Holds the messages, and the arrays and bytes that they refer to."""

    def __init__(self, descriptor: int, nbytes: int) -> None:
        self._map = mmap.mmap(descriptor, nbytes)
        self.top = 0
        """The memory below this offset is in use."""
        self._lent: weakref.ref[Pixels] | None = None
        self._lent_at = self._lent_end = 0

    def put(self, value: bytes | NDArray[Any]) -> int:
        """Store a value, and return its offset."""
        if self._lent and value is self._lent():
            return self._lent_at
        array = np.frombuffer(value, np.uint8) if isinstance(value, bytes) else value
        start = self._take(array.nbytes)
        self.array(start, array.shape, array.dtype.str)[...] = array
        return start

    def lend(self, shape: tuple[int, ...]) -> Pixels:
        """Return an array in the arena.

        Only one is lent at a time, and further ones are private.
        """
        if self._lent and self._lent() is not None:
            return np.empty(shape, np.uint8)
        if self._lent and self.top == _aligned(self._lent_end):
            self.top = self._lent_at
        self._lent_at = self._take(math.prod(shape))
        self._lent_end = self._lent_at + math.prod(shape)
        array = self.array(self._lent_at, shape)
        self._lent = weakref.ref(array)
        return array

    def start_at(self, top: int) -> None:
        self.top, self._lent = top, None

    def array(self, start: int, shape: Sequence[int], kind: str = "u1") -> NDArray[Any]:
        """Return a view of the arena, or raise ValueError if any of it would lie outside."""
        if not 0 <= start <= start + math.prod(shape) * np.dtype(kind).itemsize <= len(self._map):
            raise ValueError("an array lies outside the shared memory")
        return np.ndarray(shape, kind, self._map, start)

    def release_beyond(self, nbytes: int) -> None:
        if CAN_SHARE:
            self._map.madvise(mmap.MADV_REMOVE, nbytes)

    def _take(self, nbytes: int) -> int:
        start = _aligned(self.top)
        if start + nbytes > len(self._map):
            raise MemoryError
        self.top = _aligned(start + nbytes)
        return start


own_arena: Arena | None = None
"""This is set only in a helper."""


def empty(shape: tuple[int, ...]) -> Pixels:
    """Allocate a function's result where a helper can hand it over without a copy."""
    return own_arena.lend(shape) if own_arena else np.empty(shape, np.uint8)


def copied(samples: NDArray[Any]) -> NDArray[Any]:
    if samples.itemsize > 1:
        return samples.copy()
    copy = empty(samples.shape)
    copy[...] = samples
    return copy


def new_memory() -> int:
    """Return a descriptor for shared memory. Pages that nobody touches cost nothing."""
    if CAN_SHARE:
        return os.memfd_create("fourtap", os.MFD_CLOEXEC | os.MFD_ALLOW_SEALING)
    with tempfile.TemporaryFile() as file:
        return os.dup(file.fileno())


def seal(descriptor: int, writable: bool) -> None:
    """Fix the memory's size, as a helper that shrank it would crash the next reader."""
    if CAN_SHARE:
        seals = fcntl.F_SEAL_SHRINK | fcntl.F_SEAL_GROW | fcntl.F_SEAL_SEAL
        fcntl.fcntl(descriptor, fcntl.F_ADD_SEALS, seals | (0 if writable else fcntl.F_SEAL_WRITE))


def _aligned(offset: int) -> int:
    return offset + -offset % _ALIGNMENT
