"""Takes from this process every right that decoding does not need. This cannot be undone."""

import ctypes
import os
import struct
import sys

from app.helpers import seccomp

NONE = "none"

_NO_NEW_PRIVILEGES, _SET_SECCOMP, _FILTER = 38, 22, 2
_CAPABILITY_VERSION = 0x20080522
_LANDLOCK_CREATE, _LANDLOCK_RESTRICT, _ASK_VERSION = 444, 446, 1
# For each Landlock version, these are the counts of its file rights, TCP rights and scopes.
_LANDLOCK_RIGHTS = {1: (13, 0, 0), 2: (14, 0, 0), 3: (15, 0, 0), 4: (15, 2, 0), 6: (16, 2, 2)}

_libc = ctypes.CDLL(None)


def confine() -> str:
    """Return the layers that took effect, as in `seccomp+landlock`.

    There must be only one thread.
    """
    if sys.platform != "linux" or os.uname().machine not in seccomp.MACHINES or sys.maxsize < 2**32:
        return NONE
    # Root could otherwise lift its own limits.
    header = ctypes.create_string_buffer(struct.pack("Ii", _CAPABILITY_VERSION, 0))
    _libc.capset(header, bytes(24))
    if _libc.prctl(*_words(_NO_NEW_PRIVILEGES, 1, 0, 0, 0)):
        return NONE
    has_landlock = _lock_out_paths()
    layers = {"seccomp": _filter_calls(), "landlock": has_landlock}
    return "+".join(name for name, holds in layers.items() if holds) or NONE


def is_whole(layers: str) -> bool:
    """Return whether these layers make a complete sandbox. Seccomp alone does."""
    return "seccomp" in layers


def _lock_out_paths() -> bool:
    version = _libc.syscall(*_words(_LANDLOCK_CREATE, 0, 0, _ASK_VERSION))
    if version < 1:
        return False
    counts = _LANDLOCK_RIGHTS[max(known for known in _LANDLOCK_RIGHTS if known <= version)]
    rights = struct.pack("3Q", *((1 << count) - 1 for count in counts))
    rules = _libc.syscall(*_words(_LANDLOCK_CREATE), rights, *_words(len(rights), 0))
    if rules < 0:
        return False
    failed = _libc.syscall(*_words(_LANDLOCK_RESTRICT, rules, 0))
    os.close(rules)
    return not failed


def _filter_calls() -> bool:
    program = seccomp.program(os.uname().machine, os.getpid())
    held = ctypes.create_string_buffer(program)
    described = struct.pack("HP", len(program) // 8, ctypes.addressof(held))
    return not _libc.prctl(*_words(_SET_SECCOMP, _FILTER), described, *_words(0, 0))


def _words(*numbers: int) -> list[ctypes.c_long]:
    return list(map(ctypes.c_long, numbers))
