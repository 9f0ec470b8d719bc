"""Builds the parts that the settings describe, for the service and the command line alike."""

import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from app.errors import SettingsError
from app.helpers import confinement
from app.helpers.config import HelperConfig
from app.imaging.formats import RASTER_FORMATS, codec_loaders
from app.imaging.pipeline import Pipeline
from app.imaging.readers.support import fonts
from app.settings import Settings, unknown_variables
from kernels import BackendUnavailableError
from kernels.device import count_devices
from kernels.dispatch.selection import Backends, cpu_backend

_WORKERS_ON_A_GPU = 2  # One prepares its work while the other uses the device.


def open_pipeline(settings: Settings, worker: int = 0, is_for_one_image: bool = False) -> Pipeline:
    """Starting CUDA and timing it take longer than any one image, so that does without them."""
    choice, workers, stages = settings.backend, settings.workers, settings.gpu_stages
    if stages == "auto" and workers > _WORKERS_ON_A_GPU:
        workers = min(workers, max_gpu_workers(settings) or workers)
    if worker >= workers > 1 or (is_for_one_image and choice == stages == "auto"):
        choice = cpu_backend().name
    try:
        backends = Backends(choice, worker, workers, None if is_for_one_image else stages)
    except BackendUnavailableError as error:
        raise SettingsError(f"FOURTAP_BACKEND={settings.backend} is unusable: {error}") from None
    return Pipeline(backends, settings)


def max_gpu_workers(settings: Settings) -> int | None:
    """Return how many processes should use the GPUs, on which they take turns unless MPS runs."""
    has_mps = Path(os.environ.get("CUDA_MPS_PIPE_DIRECTORY", "/tmp/nvidia-mps"), "control").exists()
    if settings.backend in ("auto", "cuda") and not has_mps:
        with suppress(BackendUnavailableError):
            return _WORKERS_ON_A_GPU * count_devices()
    return None


def settings_warnings(settings: Settings) -> list[str]:
    return [*unknown_variables(), *fonts.path_warnings(settings.font_path)]


def gpu_warnings(backends: Backends) -> list[str]:
    if backends.gpu_rejection:
        return [f"This machine has a GPU, but the CPU does all the work: {backends.gpu_rejection}"]
    reports = backends.trials.reports.items()
    return [f"The GPU does not {stage}: {report}" for stage, report in reports if report.flaw]


def helper_config(settings: Settings, memory_budget: int) -> HelperConfig:
    modules, loaders = ["app.imaging.loading.preload"], list[tuple[str, ...]]()
    if set(settings.input_formats) - set(RASTER_FORMATS):
        loaders.append((f"{fonts.__name__}:install", *settings.font_path))
    loaders += [(name,) for name in codec_loaders(settings.input_formats)]
    return HelperConfig(memory_budget, settings.sandbox, modules, loaders, settings.helper_reuse)


def check_sandbox(settings: Settings, layers: str, warn: Callable[[str], object]) -> None:
    """Warn, or stop start-up, if these layers do not confine a helper as the settings ask."""
    if settings.sandbox != "off" and not confinement.is_whole(layers):
        lack = "this system cannot confine helpers, which needs seccomp on x86-64 or ARM64 Linux"
        if settings.sandbox == "required":
            raise SettingsError(f"FOURTAP_SANDBOX=required, but {lack}")
        warn(f"Helpers are running without a sandbox: {lack}.")
