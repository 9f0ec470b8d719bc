"""Builds the parts that the settings describe, for the service and the command line alike."""

from collections.abc import Callable

from app.errors import SettingsError
from app.helpers import confinement
from app.helpers.config import HelperConfig
from app.imaging.formats import codec_loaders
from app.imaging.pipeline import Pipeline
from app.settings import Settings
from kernels import BackendUnavailableError
from kernels.dispatch.selection import Backends


def open_pipeline(settings: Settings, worker: int = 0) -> Pipeline:
    try:
        backends = Backends(settings.backend, worker, settings.workers, settings.gpu_stages)
    except BackendUnavailableError as error:
        raise SettingsError(f"FOURTAP_BACKEND={settings.backend} is unusable: {error}") from None
    return Pipeline(backends, settings)


def helper_config(settings: Settings, memory_budget: int) -> HelperConfig:
    modules, loaders = ["app.imaging.loading.preload"], codec_loaders(settings.input_formats)
    return HelperConfig(memory_budget, settings.sandbox, modules, loaders, settings.helper_reuse)


def check_sandbox(settings: Settings, layers: str, warn: Callable[[str], object]) -> None:
    """Warn, or stop start-up, if these layers do not confine a helper as the settings ask."""
    if settings.sandbox != "off" and not confinement.is_whole(layers):
        lack = "this system cannot confine helpers, which needs seccomp on x86-64 or ARM64 Linux"
        if settings.sandbox == "required":
            raise SettingsError(f"FOURTAP_SANDBOX=required, but {lack}")
        warn(f"Helpers are running without a sandbox: {lack}.")
