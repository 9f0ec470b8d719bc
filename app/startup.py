"""Builds the pipeline that the settings describe, for the service and the command line alike."""

from app.errors import SettingsError
from app.imaging.pipeline import Pipeline
from app.settings import Settings
from kernels import BackendUnavailableError
from kernels.selection import Resizer


def open_pipeline(settings: Settings, worker: int = 0) -> Pipeline:
    try:
        resizer = Resizer(settings.backend, worker, settings.workers, settings.gpu_stages)
    except BackendUnavailableError as error:
        raise SettingsError(f"FOURTAP_BACKEND={settings.backend} is unusable: {error}") from None
    return Pipeline(resizer, settings)
