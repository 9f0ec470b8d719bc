"""Run the HTTP service."""

import faulthandler
import logging
import os
from argparse import ArgumentParser, Namespace
from contextlib import suppress
from pathlib import Path

import uvicorn
from uvicorn.config import STARTUP_FAILURE

from app.logs import configure_logging
from app.resources import usable_cpus
from app.server.supervision import run_alone, run_workers
from app.settings import Settings
from kernels import BackendUnavailableError
from kernels.device import count_devices

_FLAGS = {
    "host": "the address to listen on (default: FOURTAP_HOST, or 127.0.0.1)",
    "port": "the port to listen on (default: FOURTAP_PORT, or 8000)",
    "workers": "processes, or auto; they take the GPUs in turn (default: FOURTAP_WORKERS, or 1)",
}
_MIN_SHARE = 512 << 20
_WORKERS_ON_A_GPU = 2  # One prepares its work while the other uses the device.
_KEEP_ALIVE_SECONDS = 75  # This is longer than proxies wait, so that they are the ones to close.


def add_arguments(parser: ArgumentParser) -> None:
    for name, help in _FLAGS.items():
        parser.add_argument(f"--{name}", help=help)


def suitable_workers(settings: Settings, gpus: int) -> int:
    """Return one process for each core, as long as each has memory for a large job."""
    maximum = min(usable_cpus(), settings.concurrency, settings.memory_budget_bytes // _MIN_SHARE)
    return max(1, min(maximum, gpus * _WORKERS_ON_A_GPU or maximum))


def _gpus_to_share(settings: Settings) -> int:
    """Return the number of GPUs that processes must take turns on. Under MPS they need not."""
    has_mps = Path(os.environ.get("CUDA_MPS_PIPE_DIRECTORY", "/tmp/nvidia-mps"), "control").exists()
    with suppress(BackendUnavailableError):
        return count_devices() if settings.backend in ("auto", "cuda") and not has_mps else 0
    return 0


def run(arguments: Namespace) -> int:
    # Worker processes are spawned afresh, and learn their settings from the environment.
    for name in _FLAGS:
        if (value := getattr(arguments, name)) is not None:
            os.environ[f"FOURTAP_{name.upper()}"] = value
    settings = Settings.from_environment()
    configure_logging()
    asked = os.environ.get("FOURTAP_WORKERS", "").strip().lower()
    if asked == "auto":
        os.environ["FOURTAP_WORKERS"] = str(suitable_workers(settings, _gpus_to_share(settings)))
        settings = Settings.from_environment()
    elif not asked and suitable_workers(settings, gpus=0) > 1:
        logging.getLogger("fourtap").info(
            "With small images, one process cannot keep all cores busy. Set FOURTAP_WORKERS=auto."
        )
    faulthandler.enable()
    config = uvicorn.Config(
        "app.main:app",
        host=settings.host,
        port=settings.port,
        workers=settings.workers,
        http="app.server.protocol:GuardedProtocol",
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
        if settings.workers == 1:
            started = run_alone(config, listener)
        else:
            started = run_workers(config, listener, settings.stopping_seconds)
    return 0 if started else STARTUP_FAILURE
