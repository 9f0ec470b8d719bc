"""The system calls that a helper may make, as a seccomp filter."""

import errno
import struct
from typing import NamedTuple

# Each machine has its index in the call numbers below, and its audit architecture.
MACHINES = {"x86_64": (0, 0xC000003E), "aarch64": (1, 0xC00000B7)}

_LOAD, _AND, _JUMP_IF_EQUAL, _RETURN = 0x20, 0x54, 0x15, 0x06
_NUMBER, _MACHINE, _ARGUMENTS = 0, 4, 16
_ALLOW, _FAIL_WITH, _KILL = 0x7FFF0000, 0x00050000, 0x80000000
_CLONE3 = 435
_CLONE_THREAD, _MAP_SHARED_ANONYMOUS, _MAP_GROWSDOWN, _F_DUPFD_CLOEXEC = 0x10000, 0x21, 0x100, 1030
_LIFELINE, _LOG = 0, 2
_OWN_PID = 0x7FFFFFF1  # Each helper replaces this placeholder with its own process id.


class _Is(NamedTuple):
    """A condition on the low 32 bits of an argument, which are all that these calls use."""

    argument: int
    value: int
    mask: int = 0xFFFFFFFF
    holds: bool = True


def _is_not(argument: int, value: int) -> _Is:
    return _Is(argument, value, holds=False)


def _allowed() -> dict[str, tuple[tuple[int, int], *tuple[_Is, ...]]]:
    return {
        "write": ((1, 64),),
        "writev": ((20, 66),),
        # Standard error may be a terminal, or a log that is open for reading too.
        "pread64": ((17, 67), _is_not(0, _LOG)),
        "recvmsg": ((47, 212), _is_not(0, _LOG)),
        "fcntl": ((72, 25), _is_not(0, _LOG), _Is(1, _F_DUPFD_CLOEXEC)),
        "close": ((3, 57), _is_not(0, _LIFELINE)),
        # Shared and stack-like mappings are refused, as they would escape the limit on data.
        "mmap": (
            (9, 222),
            _Is(3, _MAP_SHARED_ANONYMOUS, _MAP_SHARED_ANONYMOUS, holds=False),
            _Is(3, 0, _MAP_GROWSDOWN),
            _is_not(4, _LOG),
        ),
        "brk": ((12, 214),),
        "munmap": ((11, 215),),
        "mremap": ((25, 216),),
        "mprotect": ((10, 226),),
        "madvise": ((28, 233),),
        "prlimit64": ((302, 261), _Is(0, 0)),
        "clone": ((56, 220), _Is(0, _CLONE_THREAD, _CLONE_THREAD)),
        "futex": ((202, 98),),
        "rseq": ((334, 293),),
        "set_robust_list": ((273, 99),),
        "sched_yield": ((24, 124),),
        "sched_getaffinity": ((204, 123), _Is(0, 0)),
        "rt_sigaction": ((13, 134),),
        "rt_sigprocmask": ((14, 135),),
        "rt_sigreturn": ((15, 139),),
        "sigaltstack": ((131, 132),),
        "restart_syscall": ((219, 128),),
        "tgkill": ((234, 131), _Is(0, _OWN_PID)),  # This is needed by abort, and after a traceback.
        "getpid": ((39, 172),),
        "gettid": ((186, 178),),
        "getrandom": ((318, 278),),
        "clock_gettime": ((228, 113),),
        "clock_nanosleep": ((230, 115),),
        "gettimeofday": ((96, 169),),
        "exit": ((60, 93),),
        "exit_group": ((231, 94),),
    }


def program(machine: str, pid: int) -> bytes:
    """Return classic BPF. Any other call fails with EPERM, which libraries that probe can bear."""
    placeholder, own = (_step(_JUMP_IF_EQUAL, value, 1) for value in (_OWN_PID, pid))
    return _PROGRAMS[machine].replace(placeholder, own)


def _assemble(machine: str) -> bytes:
    column, audit_name = MACHINES[machine]
    refuse = _step(_RETURN, _FAIL_WITH | errno.EPERM)
    steps = [_step(_LOAD, _MACHINE), _step(_JUMP_IF_EQUAL, audit_name, 1), _step(_RETURN, _KILL)]
    # A filter cannot read clone3's flags. Told that it does not exist, libc uses clone.
    steps += [_step(_LOAD, _NUMBER), _step(_JUMP_IF_EQUAL, _CLONE3, 0, 1)]
    steps.append(_step(_RETURN, _FAIL_WITH | errno.ENOSYS))
    for numbers, *conditions in _allowed().values():
        checks = []
        for argument, value, mask, holds in conditions:
            checks += [_step(_LOAD, _ARGUMENTS + 8 * argument), _step(_AND, mask)]
            checks += [_step(_JUMP_IF_EQUAL, value, holds, not holds), refuse]
        steps += [_step(_JUMP_IF_EQUAL, numbers[column], 0, len(checks) + 1), *checks]
        steps.append(_step(_RETURN, _ALLOW))
    return b"".join([*steps, refuse])


def _step(code: int, value: int, skip_if_so: int = 0, skip_if_not: int = 0) -> bytes:
    return struct.pack("HBBI", code, skip_if_so, skip_if_not, value)


# The template assembles the filters once, since assembling would slow each helper's start.
_PROGRAMS = {machine: _assemble(machine) for machine in MACHINES}
