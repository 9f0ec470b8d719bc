"""Makes glibc reuse freed image buffers. With any other C library, these calls do nothing.

By default each large buffer is mapped afresh, and faulting its pages in can cost more than decoding
into it. Tuning malloc, unlike a pool of our own, also reaches the codecs' buffers.
"""

import ctypes
import platform

_MAX_KEPT_BYTES = 24 << 20
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_MMAP_MAX, _M_ARENA_MAX = -1, -3, -4, -8
_USUAL_MMAP_MAX = 65536
_LARGEST_REUSED = 64 << 20
_MIN_SET_ASIDE = 256 << 10

_glibc = ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None
if _glibc:
    _glibc.malloc.restype = _glibc.sbrk.restype = ctypes.c_void_p
    _glibc.malloc.argtypes = _glibc.sbrk.argtypes = [ctypes.c_ssize_t]
    _glibc.free.argtypes = [ctypes.c_void_p]


def reuse_buffers(memory_budget: int) -> None:
    """Keep up to a quarter of the budget, and at most 256 MiB, free at the top of the heap."""
    if _glibc:
        largest = min(_LARGEST_REUSED, memory_budget // 16)
        _glibc.mallopt(_M_ARENA_MAX, 1)  # Otherwise each thread would keep its own heap.
        # Before 2.35, glibc refuses a threshold above 32 MiB.
        if not _glibc.mallopt(_M_MMAP_THRESHOLD, largest):
            _glibc.mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        _glibc.mallopt(_M_TRIM_THRESHOLD, 4 * largest)


def release_free_memory() -> None:
    if _glibc:
        _glibc.malloc_trim(0)


def kept_bytes(memory_budget: int) -> int:
    """Return how much free memory an idle service keeps in place."""
    return min(_MAX_KEPT_BYTES, memory_budget // 32)


def prefault(nbytes: int) -> None:
    """Touch this much free memory, so that the next request finds its pages in place."""
    if _glibc and (block := _glibc.malloc(nbytes)):
        ctypes.memset(block, 0, nbytes)
        _glibc.free(block)


def set_aside_free_memory() -> list[int]:
    """Release free memory, and allocate the gaps that stay mapped below blocks still in use.

    A limit on the process's size would not notice those gaps being filled again. The caller passes
    the returned blocks to `free` later.
    """
    if not _glibc:
        return []
    release_free_memory()
    blocks, size, heap_end = [], _LARGEST_REUSED, _glibc.sbrk(0)
    _glibc.mallopt(_M_MMAP_MAX, 0)  # A new mapping may lie below the heap too.
    while size >= _MIN_SET_ASIDE:
        block = _glibc.malloc(size)
        if block and block + size <= heap_end:
            blocks.append(block)
        else:
            _glibc.free(block)
            size //= 2
    _glibc.mallopt(_M_MMAP_MAX, _USUAL_MMAP_MAX)
    release_free_memory()
    return blocks


def free(blocks: list[int]) -> None:
    while _glibc and blocks:
        _glibc.free(blocks.pop())
