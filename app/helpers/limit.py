"""Limits the memory that a function in a helper may allocate."""

import mmap
import os
import resource
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from app import allocator
from app.helpers.accounting import MemoryUsage


class MemoryLimit:
    """A limit on private memory. An allocation beyond it fails, so the function sees an error."""

    def __init__(self, ceiling: int) -> None:
        """The process can never again have more than `ceiling` beyond what it has now."""
        self._statistics: int | None = None
        with suppress(OSError):
            self._statistics = os.open("/proc/self/statm", os.O_RDONLY)
        self._at_rest = self.usage()
        self._set_aside: list[int] = []
        if self._statistics is not None:
            _lower_permanently(resource.RLIMIT_DATA, self._at_rest.data + ceiling)
            # This also covers the arena, a mapped upload, and written pages made read-only.
            _lower_permanently(resource.RLIMIT_AS, self._at_rest.address_space + 3 * ceiling)
        self._most = resource.getrlimit(resource.RLIMIT_DATA)[1]

    def usage(self) -> MemoryUsage:
        """Return zeros where there is no /proc."""
        if self._statistics is None:
            return MemoryUsage()
        return MemoryUsage.parse(os.pread(self._statistics, 256, 0))

    def allowing(self, nbytes: int) -> int:
        """Return the limit that leaves this much beyond what the process has now."""
        if self._statistics is None:
            return self._most
        allocator.free(self._set_aside)
        data = self.usage().data
        # Buffers kept for reuse must not add to the memory limit.
        if data - self._at_rest.data > nbytes:
            self._set_aside = allocator.set_aside_free_memory()
            data = self.usage().data
        return min(data + nbytes, self._most)

    @contextmanager
    def of(self, limit: int) -> Iterator[None]:
        """Apply a limit temporarily, as receiving a call and answering it must not fail."""
        resource.setrlimit(resource.RLIMIT_DATA, (limit, self._most))
        try:
            yield
        finally:
            resource.setrlimit(resource.RLIMIT_DATA, (self._most, self._most))


def can_map(nbytes: int) -> bool:
    """Return whether private memory can be mapped. gVisor, for one, may ignore the limit."""
    try:
        mmap.mmap(-1, nbytes, mmap.MAP_PRIVATE).close()
    except OSError:
        return False
    return True


def _lower_permanently(kind: int, nbytes: int) -> None:
    usual, _ = resource.getrlimit(kind)
    limit = nbytes if usual == resource.RLIM_INFINITY else min(nbytes, usual)
    resource.setrlimit(kind, (limit, limit))
