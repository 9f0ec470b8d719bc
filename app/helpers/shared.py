"""Memory that a helper and the service both map, so that pixels are passed without a copy."""

import ctypes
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

from app.errors import OutOfMemoryError
from app.helpers.config import HelperConfig
from kernels.samples import Pixels

CAN_SHARE = hasattr(os, "memfd_create")
"""Whether memfd is available. It needs no /dev/shm, which containers keep small."""

_ALIGNMENT = 64
_KEPT_BYTES = 32 << 20
_PUNCH_HOLE = 3  # This is FALLOC_FL_PUNCH_HOLE with FALLOC_FL_KEEP_SIZE.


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
    """Holds the messages, and the arrays and bytes that they refer to.

    Only the part that is in use is mapped, as `ulimit -v` counts untouched pages too.
    """

    def __init__(self, descriptor: int, config: HelperConfig) -> None:
        self._descriptor, self._capacity = descriptor, config.arena_bytes
        self._is_cut_by_ulimit = self._capacity < config.memory_ceiling
        self._map = self._usual_map = mmap.mmap(descriptor, min(_KEPT_BYTES, self._capacity))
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
        """Return an array in the arena, or in private memory if the last one is still in use."""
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
        end = start + math.prod(shape) * np.dtype(kind).itemsize
        if not 0 <= start <= end <= self._capacity:
            raise ValueError("an array lies outside the shared memory")
        if end > len(self._map):
            try:  # Earlier arrays keep the earlier mapping, which shows the same pages.
                self._map = mmap.mmap(self._descriptor, min(end + end // 2, self._capacity))
            except OSError:
                raise OutOfMemoryError(
                    "The server has no address space left (ulimit -v)."
                ) from None
        return np.ndarray(shape, kind, self._map, start)

    def unmap_excess(self) -> None:
        self._map = self._usual_map

    def free_excess(self) -> int:
        """Free the pages that only a large request needs, and return the bytes that remain."""
        self.unmap_excess()
        if CAN_SHARE and os.fstat(self._descriptor).st_blocks * 512 > _KEPT_BYTES:
            span = ctypes.c_int64(_KEPT_BYTES), ctypes.c_int64(self._capacity)
            ctypes.CDLL(None).fallocate(self._descriptor, _PUNCH_HOLE, *span)
        return os.fstat(self._descriptor).st_blocks * 512

    def _take(self, nbytes: int) -> int:
        start = _aligned(self.top)
        if start + nbytes > self._capacity:
            if self._is_cut_by_ulimit:
                raise OutOfMemoryError(
                    "The pixels exceed the server's file size limit (ulimit -f)."
                )
            raise MemoryError
        self.top = _aligned(start + nbytes)
        return start


own_arena: Arena | None = None
"""This is set only in a helper."""

scratch: dict[object, Any] = {}
"""What a call leaves for a later call of the same request. Only a helper may fill this."""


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
