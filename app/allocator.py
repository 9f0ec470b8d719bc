"""Has glibc reuse freed image buffers. With any other C library, these calls do nothing.

By default each large buffer is mapped afresh, and faulting its pages in can cost more than
decoding into it. Tuning malloc, unlike a pool of our own, also reaches the codecs' buffers.
"""

import ctypes
import platform

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8
_LARGEST_REUSED = 128 << 20

_glibc = ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None


def reuse_buffers(memory_budget: int) -> None:
    """Keeps up to a quarter of the budget, and at most 512 MiB, free at the top of the heap."""
    if _glibc:
        largest = min(_LARGEST_REUSED, memory_budget // 16)
        _glibc.mallopt(_M_ARENA_MAX, 1)  # or each thread would keep its own
        # Before 2.35, glibc refuses a threshold above 32 MiB.
        if not _glibc.mallopt(_M_MMAP_THRESHOLD, largest):
            _glibc.mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        _glibc.mallopt(_M_TRIM_THRESHOLD, 4 * largest)


def release_free_memory() -> None:
    if _glibc:
        _glibc.malloc_trim(0)
