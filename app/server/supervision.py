"""Runs uvicorn in this process, or in worker processes that are replaced when they die."""

import os
import signal
import sys
import tempfile
from socket import socket

import uvicorn
from uvicorn.config import STARTUP_FAILURE
from uvicorn.supervisors import Multiprocess


def run_alone(config: uvicorn.Config, listener: socket) -> bool:
    # uvicorn raises SIGTERM again once it has drained, and a clean stop should exit with 0.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    server = uvicorn.Server(config)
    server.run([listener])
    return server.started


def run_workers(config: uvicorn.Config, listener: socket) -> bool:
    with tempfile.TemporaryDirectory(prefix="fourtap-") as shared:
        os.environ["PROMETHEUS_MULTIPROC_DIR"] = shared
        supervisor = Multiprocess(config, [listener])
        supervisor.run()
    return all(worker.exitcode != STARTUP_FAILURE for worker in supervisor.processes)
