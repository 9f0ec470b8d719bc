"""Holds a helper's function to its allowance of memory."""

import os
import resource
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from app import allocator
from app.helpers.accounting import MemoryUsage


class MemoryLimit:
    """On private memory, so that an allocation beyond it fails and the function sees that."""

    def __init__(self, ceiling: int) -> None:
        """The process can never again have more than `ceiling` beyond what it has now."""
        self._statistics: int | None = None
        with suppress(OSError):
            self._statistics = os.open("/proc/self/statm", os.O_RDONLY)
        self._at_rest = self.usage()
        self._set_aside: list[int] = []
        if self._statistics is not None:
            _lower_for_good(resource.RLIMIT_DATA, self._at_rest.data + ceiling)
            # For pages that were written and then made read-only; an upload is mapped too.
            _lower_for_good(resource.RLIMIT_AS, self._at_rest.address_space + 2 * ceiling)
        self._most = resource.getrlimit(resource.RLIMIT_DATA)[1]

    def usage(self) -> MemoryUsage:
        """Return zeros where there is no /proc."""
        if self._statistics is None:
            return MemoryUsage()
        return MemoryUsage.parse(os.pread(self._statistics, 256, 0))

    def allowing(self, nbytes: int) -> int:
        """The limit that leaves this much beyond what the process has now."""
        if self._statistics is None:
            return self._most
        allocator.free(self._set_aside)
        data = self.usage().data
        if data - self._at_rest.data > nbytes:  # what is kept for reuse is no loophole
            self._set_aside = allocator.set_aside_free_memory()
            data = self.usage().data
        return min(data + nbytes, self._most)

    @contextmanager
    def of(self, limit: int) -> Iterator[None]:
        """Only for a while, as receiving a call and answering it must not fail."""
        resource.setrlimit(resource.RLIMIT_DATA, (limit, self._most))
        try:
            yield
        finally:
            resource.setrlimit(resource.RLIMIT_DATA, (self._most, self._most))


def _lower_for_good(kind: int, nbytes: int) -> None:
    usual, _ = resource.getrlimit(kind)
    limit = nbytes if usual == resource.RLIM_INFINITY else min(nbytes, usual)
    resource.setrlimit(kind, (limit, limit))
