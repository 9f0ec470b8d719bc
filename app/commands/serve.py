"""Run the HTTP service."""

import faulthandler
import logging
import os
from argparse import ArgumentParser, Namespace

import uvicorn
from uvicorn.config import STARTUP_FAILURE

from app.logs import URL_VARIABLE, configure_logging, is_text
from app.resources import usable_cpus
from app.server.supervision import run_alone, run_workers
from app.settings import Settings
from app.startup import max_gpu_workers

_FLAGS = {
    "host": "the address to listen on (default: FOURTAP_HOST, or 127.0.0.1)",
    "port": "the port to listen on (default: FOURTAP_PORT, or 8000)",
    "workers": "processes, or auto; they take the GPUs in turn (default: FOURTAP_WORKERS, or 1)",
}
_WORKERS_HINT = (
    "With small images, one process cannot keep all cores busy. Set FOURTAP_WORKERS=auto."
)
_MIN_SHARE = 512 << 20
_KEEP_ALIVE_SECONDS = 75  # Proxies wait less, so they close idle connections first.


def add_arguments(parser: ArgumentParser) -> None:
    for name, help in _FLAGS.items():
        parser.add_argument(f"--{name}", help=help)


def suitable_workers(settings: Settings) -> int:
    """Return one process for each core, as long as each has memory for a large job."""
    count = min(usable_cpus(), settings.concurrency, settings.memory_budget_bytes // _MIN_SHARE)
    if settings.gpu_stages != "auto":  # No process may then be left to the CPU.
        count = min(count, max_gpu_workers(settings) or count)
    return max(1, count)


async def _announce() -> None:
    """uvicorn calls this in each worker as soon as that accepts connections, and now and then."""
    from app.main import app  # This import builds the service, which only workers need.

    app.state.service.announce()


def run(arguments: Namespace) -> int:
    # Worker processes are spawned afresh, and learn their settings from the environment.
    for name in _FLAGS:
        if (value := getattr(arguments, name)) is not None:
            os.environ[f"FOURTAP_{name.upper()}"] = value
    settings = Settings.from_environment()
    configure_logging(settings.log)
    logger = logging.getLogger("fourtap")
    asked = os.environ.get("FOURTAP_WORKERS", "").strip().lower()
    if asked == "auto":
        os.environ["FOURTAP_WORKERS"] = str(suitable_workers(settings))
        settings = Settings.from_environment()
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
        callback_notify=_announce,
    )
    with config.bind_socket() as listener:
        host = f"[{settings.host}]" if ":" in settings.host else settings.host
        url = f"http://{host}:{listener.getsockname()[1]}"
        os.environ[URL_VARIABLE] = url
        # On a terminal, the address comes once the service is ready, and with no advice on tuning.
        if not is_text(settings.log):
            logger.info("starting", extra={"facts": {"url": url}})
            if not asked and suitable_workers(settings) > 1:
                logger.info(_WORKERS_HINT)
        if settings.workers == 1:
            started = run_alone(config, listener)
        else:
            started = run_workers(config, listener, settings.stopping_seconds)
    return 0 if started else STARTUP_FAILURE
