"""Runs uvicorn in this process, or in worker processes that are replaced when they die."""

import logging
import os
import signal
import sys
import tempfile
from contextlib import suppress
from socket import socket
from time import monotonic
from weakref import WeakKeyDictionary

import uvicorn
from uvicorn.supervisors.multiprocess import Multiprocess, Process

from app.api.metrics import SHARED_FOLDER, reserve_shared_files

logger = logging.getLogger("fourtap")

# Starting CUDA holds the GIL, so a healthy worker may answer no ping for a long while.
_STARTING_SECONDS = 180


class _Supervisor(Multiprocess):
    def __init__(self, config: uvicorn.Config, listener: socket, stopping_seconds: float) -> None:
        super().__init__(config, [listener])
        self._stopping_seconds = stopping_seconds
        self._births: WeakKeyDictionary[Process, float] = WeakKeyDictionary()

    def keep_subprocess_alive(self) -> None:
        for index, worker in enumerate(self.processes):
            if self.should_exit.is_set() or self._is_valid(worker):
                continue
            worker.kill()
            worker.join()
            if _failed_to_start(worker):
                self.should_exit.set()
            else:
                logger.error("worker died", extra={"facts": {"worker": worker.pid}})
                self.processes[index] = Process(self.config, self.sockets)
                self.processes[index].start()

        self._reap_orphans()

    def join_all(self) -> None:
        """Wait for the workers, and kill any that hangs past the deadline."""
        deadline = monotonic() + self._stopping_seconds
        for worker in self.processes:
            worker.process.join(max(0, deadline - monotonic()))
            worker.process.kill()
            worker.join()

    def _reap_orphans(self) -> None:
        """As process 1, we inherit the template and the helpers of a worker that died."""
        if os.getpid() != 1:
            return
        workers = {worker.pid for worker in self.processes}
        with suppress(ChildProcessError):
            while ended := os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT):
                if ended.si_pid in workers:
                    return
                os.waitpid(ended.si_pid, 0)

    def _is_valid(self, worker: Process) -> bool:
        if monotonic() - self._births.setdefault(worker, monotonic()) < _STARTING_SECONDS:
            return worker.process.is_alive()
        return worker.is_alive(self.config.timeout_worker_healthcheck)


def _failed_to_start(worker: Process) -> bool:
    """A worker that has started either exits with 0 or is killed by a signal."""
    return (worker.exitcode or 0) > 0


def run_alone(config: uvicorn.Config, listener: socket) -> bool:
    # uvicorn raises SIGTERM again once it has drained, and a clean stop should exit with 0.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    server = uvicorn.Server(config)
    server.run([listener])
    return server.started


def run_workers(config: uvicorn.Config, listener: socket, stopping_seconds: float) -> bool:
    with tempfile.TemporaryDirectory(prefix="fourtap-") as shared:
        # This trial reports a full disk once, where every worker would report it again.
        with tempfile.TemporaryDirectory(dir=shared) as trial:
            for worker in range(config.workers):
                reserve_shared_files(trial, worker)
        os.environ[SHARED_FOLDER] = shared
        supervisor = _Supervisor(config, listener, stopping_seconds)
        supervisor.run()
    return not any(map(_failed_to_start, supervisor.processes))
