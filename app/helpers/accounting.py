"""Reads how much CPU time and memory a process has used. This works fully only on Linux."""

import ctypes
import resource
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

_PAGE_BYTES = resource.getpagesize()
_find_cpu_clock = getattr(ctypes.CDLL(None), "clock_getcpuclockid", None)


class MemoryUsage(NamedTuple):
    address_space: int = 0
    data: int = 0
    anonymous: int = 0
    """The resident bytes that come from no file. A forked process shares some with its parent."""

    @classmethod
    def parse(cls, statm: bytes) -> "MemoryUsage":
        address_space, resident, from_files, _, _, data, _ = (
            int(pages) * _PAGE_BYTES for pages in statm.split()
        )
        return cls(address_space, data, resident - from_files)


def anonymous_bytes(pid: int) -> int:
    """Return 0 if the process has gone, or if there is no /proc."""
    with suppress(OSError):
        return MemoryUsage.parse(Path(f"/proc/{pid}/statm").read_bytes()).anonymous
    return 0


def cpu_seconds(pid: int) -> float:
    """Return a process's CPU time, or the wall clock on a system that cannot report CPU time."""
    if _find_cpu_clock is None:
        return time.monotonic()
    clock = ctypes.c_int()
    with suppress(OSError):
        if not _find_cpu_clock(pid, ctypes.byref(clock)):
            return time.clock_gettime(clock.value)
    return 0.0
