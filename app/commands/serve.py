"""Run the HTTP service."""

import logging
import os
import signal
import sys
import tempfile
from argparse import ArgumentParser, Namespace
from socket import socket

import uvicorn
from uvicorn.config import STARTUP_FAILURE
from uvicorn.supervisors import Multiprocess

from app.logs import configure_logging
from app.settings import Settings

_FLAGS = {
    "host": "the address to listen on (default: FOURTAP_HOST, or 127.0.0.1)",
    "port": "the port to listen on (default: FOURTAP_PORT, or 8000)",
    "workers": "processes, which take the GPUs in turn (default: FOURTAP_WORKERS, or 1)",
}
_KEEP_ALIVE_SECONDS = 75  # longer than proxies keep theirs, so that they are the ones to close


def add_arguments(parser: ArgumentParser) -> None:
    for name, help in _FLAGS.items():
        parser.add_argument(f"--{name}", help=help)


def run(arguments: Namespace) -> int:
    # Worker processes are spawned afresh, and learn their settings from the environment.
    for name in _FLAGS:
        if (value := getattr(arguments, name)) is not None:
            os.environ[f"FOURTAP_{name.upper()}"] = value
    settings = Settings.from_environment()
    configure_logging()
    config = uvicorn.Config(
        "app.main:app",
        host=settings.host,
        port=settings.port,
        workers=settings.workers,
        http="app.api.protocol:GuardedProtocol",
        ws="none",
        lifespan="on",
        log_config=None,
        log_level="warning",
        access_log=False,
        server_header=False,
        proxy_headers=False,
        timeout_keep_alive=_KEEP_ALIVE_SECONDS,
        timeout_worker_healthcheck=10,
    )
    with config.bind_socket() as listener:
        host = f"[{settings.host}]" if ":" in settings.host else settings.host
        url = f"http://{host}:{listener.getsockname()[1]}"
        logging.getLogger("fourtap").info("starting", extra={"facts": {"url": url}})
        started = (_run_alone if settings.workers == 1 else _run_workers)(config, listener)
    return 0 if started else STARTUP_FAILURE


def _run_alone(config: uvicorn.Config, listener: socket) -> bool:
    # uvicorn raises SIGTERM again once it has drained, and a clean stop should exit with 0.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    server = uvicorn.Server(config)
    server.run([listener])
    return server.started


def _run_workers(config: uvicorn.Config, listener: socket) -> bool:
    with tempfile.TemporaryDirectory(prefix="fourtap-") as shared:
        os.environ["PROMETHEUS_MULTIPROC_DIR"] = shared
        supervisor = Multiprocess(config, [listener])
        supervisor.run()
    return all(worker.exitcode != STARTUP_FAILURE for worker in supervisor.processes)
