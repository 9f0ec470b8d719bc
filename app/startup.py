"""Builds the parts that the settings describe, for the service and the command line alike."""

import os
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path

from app.errors import FourtapError, OutOfMemoryError, SettingsError
from app.helpers import confinement, limit
from app.helpers.config import HelperConfig
from app.helpers.helper_runner import HelperRunner
from app.helpers.pool import HelperPool
from app.imaging.formats import RASTER_FORMATS, codec_loaders
from app.imaging.loading.input_file import identify
from app.imaging.operations.watermark import Watermark
from app.imaging.options import Options, Size
from app.imaging.pipeline import Pipeline, render
from app.imaging.readers.support import fonts
from app.settings import Settings, unknown_variables
from kernels import BackendUnavailableError
from kernels.device import count_devices
from kernels.dispatch.selection import Backends, cpu_backend

_DRAWN_WATERMARK_SIDE, _MAX_WATERMARK_SIDE = 2048, 4096
_TRIAL_BYTES = 64 << 20
_WORKERS_ON_A_GPU = 2  # One process prepares its work while the other uses the device.


def open_pipeline(settings: Settings, worker: int = 0, is_for_one_image: bool = False) -> Pipeline:
    """With `is_for_one_image`, skip the GPU's trials, which take longer than any one image."""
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


def load_watermark(settings: Settings) -> Watermark | None:
    """Decode FOURTAP_WATERMARK, in a helper of its own since uploads may not have its format."""
    if not settings.watermark:
        return None
    try:
        file = identify(Path(settings.watermark).read_bytes())
        own = Settings(
            sandbox=settings.sandbox,
            font_path=settings.font_path,
            input_formats=(file.format.name,),
        )
        is_drawing, pipeline = file.format.is_drawing, Pipeline(Backends(cpu_backend().name), own)
        side = _DRAWN_WATERMARK_SIDE if is_drawing else _MAX_WATERMARK_SIDE
        options = Options((Size(side, side),), fit="inside", enlarge=is_drawing, draft=False)
        with closing(HelperPool(helper_config(own, settings.memory_budget_bytes))) as helpers:
            runner = HelperRunner(helpers)
            try:
                job = pipeline.job(pipeline.prepare(file, options, runner), runner)
                pixels = job.dispatcher.on_host(render(job)[0].frames)[0]
                return Watermark(pixels, job.spec.request.image.header.size)
            finally:
                runner.distrust()
    except (FourtapError, OSError) as error:
        raise SettingsError(f"FOURTAP_WATERMARK cannot be used: {error}") from None


def max_gpu_workers(settings: Settings) -> int | None:
    """Return how many processes should use the GPUs. Without MPS, they take turns on a GPU."""
    has_mps = Path(os.environ.get("CUDA_MPS_PIPE_DIRECTORY", "/tmp/nvidia-mps"), "control").exists()
    if settings.backend in ("auto", "cuda") and not has_mps:
        with suppress(BackendUnavailableError):
            return _WORKERS_ON_A_GPU * count_devices()
    return None


def settings_warnings(settings: Settings) -> list[str]:
    return [*unknown_variables(), *fonts.path_warnings(settings.font_path)]


def backend_warnings(backends: Backends) -> list[str]:
    reports = backends.reports.items()
    warnings = [f"The GPU does not {stage}: {report}" for stage, report in reports if report.flaw]
    if rejection := backends.gpu_rejection:
        warnings = [f"This machine has a GPU, but the CPU does all the work: {rejection}"]
    if reason := backends.unavailable.get("native"):
        warnings.append(f"Falling back to NumPy, which is many times slower: {reason}")
    return warnings


def helper_config(settings: Settings, memory_budget: int) -> HelperConfig:
    modules, loaders = ["app.imaging.loading.preload"], list[tuple[str, ...]]()
    if set(settings.input_formats) - set(RASTER_FORMATS):
        loaders.append((f"{fonts.__name__}:install", *settings.font_path))
    loaders += [(name,) for name in codec_loaders(settings.input_formats)]
    return HelperConfig(memory_budget, settings.sandbox, modules, loaders, settings.helper_reuse)


def check_helpers(settings: Settings, helpers: HelperPool, warn: Callable[[str], object]) -> str:
    """Try a real helper, report each limit that does not hold, and return its sandbox layers."""
    runner = HelperRunner(helpers)
    try:
        layers = helpers.sandbox_layers()
        is_capped = not runner.call(_TRIAL_BYTES // 8, limit.can_map, _TRIAL_BYTES)
    except OutOfMemoryError as error:
        if settings.sandbox == "required":
            raise SettingsError(f"FOURTAP_SANDBOX=required, but: {error}") from None
        warn(f"Only ordinary JPEG and PNG files can be served. {error}")
        return confinement.NONE
    finally:
        runner.release()
    check_sandbox(settings, layers, warn)
    if not is_capped:
        warn(
            "This system does not enforce a helper's memory limit (RLIMIT_DATA), so a hostile "
            "file can take more than its share. Give the container a memory limit."
        )
    return layers


def check_sandbox(settings: Settings, layers: str, warn: Callable[[str], object]) -> None:
    """Warn, or stop start-up, if these layers do not confine a helper as the settings ask."""
    if settings.sandbox != "off" and not confinement.is_whole(layers):
        lack = "this system cannot confine helpers, which needs seccomp on x86-64 or ARM64 Linux"
        if settings.sandbox == "required":
            raise SettingsError(f"FOURTAP_SANDBOX=required, but {lack}")
        warn(f"Helpers are running without a sandbox: {lack}.")
