"""Runs uvicorn in this process, or in worker processes that are replaced when they die."""

import logging
import os
import signal
import sys
import tempfile
from socket import socket
from time import monotonic
from weakref import WeakKeyDictionary

import uvicorn
from uvicorn.config import STARTUP_FAILURE
from uvicorn.supervisors.multiprocess import Multiprocess, Process

logger = logging.getLogger("fourtap")

# Starting CUDA holds the GIL, so a sound worker may answer no ping for a long while.
_STARTING_SECONDS = 180


class _Supervisor(Multiprocess):
    def __init__(self, config: uvicorn.Config, listener: socket, stopping_seconds: float) -> None:
        super().__init__(config, [listener])
        self._stopping_seconds = stopping_seconds
        self._births: WeakKeyDictionary[Process, float] = WeakKeyDictionary()

    def keep_subprocess_alive(self) -> None:
        for index, worker in enumerate(self.processes):
            if self.should_exit.is_set() or self._is_sound(worker):
                continue
            worker.kill()
            worker.join()
            if worker.exitcode == STARTUP_FAILURE:
                self.should_exit.set()
            else:
                logger.error("worker died", extra={"facts": {"worker": worker.pid}})
                self.processes[index] = Process(self.config, self.sockets)
                self.processes[index].start()

    def join_all(self) -> None:
        """A worker that hangs cannot keep to the time by itself."""
        deadline = monotonic() + self._stopping_seconds
        for worker in self.processes:
            worker.process.join(max(0, deadline - monotonic()))
            worker.process.kill()
            worker.join()

    def _is_sound(self, worker: Process) -> bool:
        if monotonic() - self._births.setdefault(worker, monotonic()) < _STARTING_SECONDS:
            return worker.process.is_alive()
        return worker.is_alive(self.config.timeout_worker_healthcheck)


def run_alone(config: uvicorn.Config, listener: socket) -> bool:
    # uvicorn raises SIGTERM again once it has drained, and a clean stop should exit with 0.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    server = uvicorn.Server(config)
    server.run([listener])
    return server.started


def run_workers(config: uvicorn.Config, listener: socket, stopping_seconds: float) -> bool:
    with tempfile.TemporaryDirectory(prefix="fourtap-") as shared:
        os.environ["PROMETHEUS_MULTIPROC_DIR"] = shared
        supervisor = _Supervisor(config, listener, stopping_seconds)
        supervisor.run()
    return all(worker.exitcode != STARTUP_FAILURE for worker in supervisor.processes)
