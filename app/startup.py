"""Builds the parts that the settings describe, for the service and the command line alike."""

from collections.abc import Callable

from app.errors import SettingsError
from app.helpers import confinement
from app.helpers.process import Recipe, available_confinement
from app.imaging.pipeline import Pipeline
from app.imaging.readers import drawing_modules
from app.settings import Settings
from kernels import BackendUnavailableError
from kernels.selection import Resizer


def open_pipeline(settings: Settings, worker: int = 0) -> Pipeline:
    try:
        resizer = Resizer(settings.backend, worker, settings.workers, settings.gpu_stages)
    except BackendUnavailableError as error:
        raise SettingsError(f"FOURTAP_BACKEND={settings.backend} is unusable: {error}") from None
    return Pipeline(resizer, settings)


def helper_recipe(settings: Settings, memory_budget: int) -> Recipe:
    modules = ["app.imaging.preload", *drawing_modules(settings.input_formats)]
    return Recipe(memory_budget, settings.sandbox, modules)


def check_sandbox(settings: Settings, warn: Callable[[str], object]) -> str:
    """Gives the layers that confine helpers here."""
    if settings.sandbox == "off":
        return "off"
    layers = available_confinement()
    if not confinement.is_whole(layers):
        lack = "this system cannot confine helpers, which needs seccomp on x86-64 or ARM64 Linux"
        if settings.sandbox == "required":
            raise SettingsError(f"FOURTAP_SANDBOX=required, but {lack}")
        warn(f"A file that takes over its decoder is not contained: {lack}.")
    return layers
