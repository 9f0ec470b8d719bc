"""The program of the template process: it imports the codecs once, and forks helpers on demand."""

import ctypes
import faulthandler
import fcntl
import gc
import json
import os
import pkgutil
import resource
import select
import signal
import socket
import sys
import traceback
from collections.abc import Iterable
from contextlib import suppress
from importlib import import_module
from typing import NoReturn

from app import allocator
from app.helpers import helper_main
from app.helpers.config import HelperConfig
from app.helpers.messages import STATUS

_THREAD_STACK_BYTES = 2 << 20
_STANDARD_ERROR = 2


def main(control_descriptor: int, config_json: str) -> None:
    config = HelperConfig(*json.loads(config_json))
    _end_with_the_service()
    for name in config.modules:
        import_module(name)
    for name, *arguments in config.loaders:
        with suppress(ImportError):  # A request that needs the missing package will say so.
            pkgutil.resolve_name(name)(*arguments)
    _configure_process(config)
    control, children = socket.socket(fileno=control_descriptor), dict[int, int]()
    child_ended = _wake_on_child_exit()
    poll = select.poll()
    for descriptor in (control_descriptor, child_ended):
        poll.register(descriptor, select.POLLIN)
    while True:
        for descriptor, _ in poll.poll():
            if descriptor == child_ended:
                os.read(child_ended, 4096)
                _reap(children)
                continue
            request, descriptors, _, _ = socket.recv_fds(control, 1, 3)
            if not request:
                os._exit(0)
            _fork(config, children, *descriptors)


def _fork(
    config: HelperConfig, children: dict[int, int], channel: int, memory: int, status: int
) -> None:
    try:
        pid = os.fork()
    except OSError as error:
        _report(status, -(error.errno or 1))
        os.close(status)
    else:
        if pid == 0:
            _become_helper(config, channel, memory)
        children[pid] = status
        _report(status, pid)
    os.close(channel)
    os.close(memory)


def _become_helper(config: HelperConfig, channel: int, memory: int) -> NoReturn:
    try:
        signal.set_wakeup_fd(-1)
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        # With the template's descriptors, a helper could forge reports about other helpers.
        for descriptor in _open_descriptors():
            if descriptor > _STANDARD_ERROR and descriptor not in (channel, memory):
                with suppress(OSError):  # The listing's own descriptor is closed already.
                    os.close(descriptor)
        helper_main.main(channel, memory, config)
    except BaseException:
        traceback.print_exc()
        os._exit(1)
    os._exit(0)


def _open_descriptors() -> Iterable[int]:
    """List the open descriptors, as closing every number is too slow under a huge `ulimit -n`."""
    for folder in ("/proc/self/fd", "/dev/fd"):
        with suppress(OSError):
            return map(int, os.listdir(folder))
    return range(os.sysconf("SC_OPEN_MAX"))


def _reap(children: dict[int, int]) -> None:
    while children and (ended := os.waitpid(-1, os.WNOHANG))[0]:
        status = children.pop(ended[0])
        _report(status, os.waitstatus_to_exitcode(ended[1]))
        os.close(status)


def _report(status: int, number: int) -> None:
    with suppress(ConnectionError):  # The service no longer cares about this helper.
        os.write(status, STATUS.pack(number))


def _wake_on_child_exit() -> int:
    """Return a descriptor that becomes readable when a child ends."""
    readable, writable = os.pipe()
    os.set_blocking(writable, False)
    signal.signal(signal.SIGCHLD, lambda *_: None)
    signal.set_wakeup_fd(writable, warn_on_full_buffer=False)
    return readable


def _end_with_the_service() -> None:
    """Have the kernel kill our whole process group when standard input closes.

    Only the service holds the other end of that pipe. This ends even a helper that is busy in C.
    """
    fcntl.fcntl(0, fcntl.F_SETOWN, -os.getpid())
    if sys.platform == "linux":
        fcntl.fcntl(0, fcntl.F_SETSIG, signal.SIGKILL)
    fcntl.fcntl(0, fcntl.F_SETFL, os.O_ASYNC)


def _configure_process(config: HelperConfig) -> None:
    """Set up everything that helpers inherit."""
    faulthandler.enable()
    os.environ.clear()
    signal.signal(signal.SIGTTOU, signal.SIG_IGN)  # A background group may write to the terminal.
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # A core dump would hold users' images.
    allocator.release_free_memory()
    allocator.reuse_buffers(config.memory_budget)
    # A thread's stack counts against the memory limit, and would be as large as `ulimit -s` says.
    with suppress(AttributeError):
        libc, attributes = ctypes.CDLL(None), (ctypes.c_uint64 * 16)()
        libc.pthread_attr_init(attributes)
        libc.pthread_attr_setstacksize(attributes, ctypes.c_size_t(_THREAD_STACK_BYTES))
        libc.pthread_setattr_default_np(attributes)
    gc.freeze()  # Otherwise a helper's first collection would copy every page of the template.
