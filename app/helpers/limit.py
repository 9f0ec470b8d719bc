"""Holds a helper's function to its allowance of memory."""

import os
import resource
from contextlib import suppress
from typing import NamedTuple

from app import allocator

_PAGE_BYTES = resource.getpagesize()


class Usage(NamedTuple):
    mapped: int = 0
    resident: int = 0


class MemoryLimit:
    """On private memory, so that an allocation beyond it fails and the function sees that.

    It is in force only within `with`: receiving an order and answering it must not fail.
    """

    def __init__(self) -> None:
        self._statistics: int | None = None
        with suppress(OSError):
            self._statistics = os.open("/proc/self/statm", os.O_RDONLY)
        self._at_rest = self.usage().mapped
        self._usual = self._limits = resource.getrlimit(resource.RLIMIT_DATA)
        self._set_aside: list[int] = []

    def usage(self) -> Usage:
        """Zeros where there is no /proc."""
        if self._statistics is None:
            return Usage()
        _, resident, from_files, _, _, data, _ = os.pread(self._statistics, 256, 0).split()
        return Usage(int(data) * _PAGE_BYTES, (int(resident) - int(from_files)) * _PAGE_BYTES)

    def allow(self, nbytes: int) -> None:
        """Beyond what the process has now."""
        if not self._at_rest:
            return
        allocator.free(self._set_aside)
        mapped = self.usage().mapped
        if mapped - self._at_rest > nbytes:  # what is kept for reuse is no loophole
            self._set_aside = allocator.set_aside_free_memory()
            mapped = self.usage().mapped
        usual, hard = self._usual
        limit = mapped + nbytes
        self._limits = limit if usual == resource.RLIM_INFINITY else min(limit, usual), hard

    def __enter__(self) -> None:
        resource.setrlimit(resource.RLIMIT_DATA, self._limits)

    def __exit__(self, *_: object) -> None:
        resource.setrlimit(resource.RLIMIT_DATA, self._usual)
