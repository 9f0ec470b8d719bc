"""Check whether each backend is usable and correct, and how fast it is."""

import os
import platform
import statistics
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING, cast

import numpy as np

from app import __version__
from app.commands import libraries
from app.commands.throughput import jobs_a_second
from app.helpers.pool import available_confinement
from app.imaging.options import Options, Size
from app.imaging.output import Output
from app.imaging.pipeline import Pipeline, produce
from app.imaging.writers.jpeg import write_jpeg
from app.logs import show_progress_on_a_terminal
from app.resources import usable_cpus, usable_memory
from app.settings import Settings
from app.startup import open_pipeline
from kernels import BACKENDS, BackendUnavailableError, DeviceError
from kernels.dispatch.selection import open_backend
from kernels.dispatch.trials import photograph
from kernels.errors import GpuRejectedError, WrongPixelsError
from kernels.resample.axis import Axis
from kernels.resample.backend import Backend
from kernels.resample.plan import build_plan
from kernels.resample.reference import NumpyBackend
from kernels.resample.selfcheck import verify

if TYPE_CHECKING:
    from kernels.device.gpu import CudaBackend

# The source is larger than a staging buffer, so that a GPU's overlapped transfers are checked too.
_SOURCE, _TARGET = (1920, 1080), (640, 360)
_TIMED_METHODS = ("nearest", "bilinear", "triangle")
_PHOTO, _LOAD_SECONDS = (4272, 2848), 1.5
_TIMING = "  {case}: GPU {gpu_ms:.2f} ms, with {host_ms:.2f} ms on the host; CPU {cpu_ms:.2f} ms"
_REQUESTS = (
    ((1600, 1200), 320, "triangle"),
    ((1600, 1200), 320, "bilinear"),
    (_PHOTO, 1280, "triangle"),
)


def add_arguments(parser: ArgumentParser) -> None:
    parser.epilog = (
        "The exit status is 1 if a backend gives wrong pixels, if a GPU is present but fails, "
        "or if the backend that FOURTAP_BACKEND names is unusable."
    )


def run(_arguments: Namespace) -> int:
    show_progress_on_a_terminal()
    print("Paste all of this block into a report.\n```text")
    try:
        return _report()
    finally:
        print("```")


def _report() -> int:
    print(f"fourtap {__version__}, Python {platform.python_version()}, {platform.platform()}")
    print(f"{_processor()}, {usable_cpus()} cores, {usable_memory() >> 20:,} MiB")
    print(f"Helpers are confined by: {available_confinement()}")
    print("\nCodec libraries")
    for library, version in libraries.versions().items():
        print(f"  {library}: {version}")
    print("\nTimes: {}x{} RGB to {}x{}, median of 5, with any transfers".format(*_SOURCE, *_TARGET))
    required = os.environ.get("FOURTAP_BACKEND", "").strip().lower()
    wrong = [name for name in BACKENDS if not _examine(name, is_required=name == required)]
    return 0 if _examine_requests() and not wrong else 1


def _examine_requests() -> bool:
    """Check a GPU's stages one by one, and then time whole requests on each backend."""
    everywhere = open_pipeline(Settings(gpu_stages="all"))
    reports = everywhere.backends.reports if everywhere.backends.gpu else {}
    rejection = everywhere.backends.gpu_rejection
    if rejection:
        print(f"\nGPU: FAILED: {rejection}")
    for stage, verdict in reports.items():
        print(f"\nGPU {stage}: {'WRONG: ' * verdict.is_wrong}{verdict}")
        for timing in verdict.timings():
            print(_TIMING.format(**timing))
    pipelines = {"CPU": open_pipeline(Settings(backend=everywhere.backends.cpu.name))}
    if reports:
        pipelines |= {"all on the GPU": everywhere, "auto": open_pipeline(Settings())}
    has_flaws = any(verdict.is_wrong or verdict.has_failed for verdict in reports.values())
    try:
        have_agreed = _time_requests(pipelines)
    except DeviceError as error:
        print(f"\nGPU: FAILED during a request, which the CPU took over: {error}")
        return False
    later = {pipeline.backends.gpu_rejection for pipeline in pipelines.values()} - {None, rejection}
    for reason in later:
        print(f"\nGPU: FAILED: {reason}")
    return have_agreed and not (has_flaws or rejection or later)


def _time_requests(pipelines: dict[str, Pipeline]) -> bool:
    """Return whether all the pipelines gave the same files."""
    print("\nWhole requests, from JPEG to PNG, median of 5")
    agreed = [_time_request(pipelines, *request) for request in _REQUESTS]
    print(
        "\nRequests a second under load: {}x{} JPEG to 320 px, one process, no HTTP".format(*_PHOTO)
    )
    file, options = _jpeg(_PHOTO), Options((Size(320),))
    for name, pipeline in pipelines.items():
        threads = usable_cpus() + pipeline.backends.extra_threads
        rate = jobs_a_second(partial(_answer, pipeline, file, options), threads, _LOAD_SECONDS)
        print(f"  {name}: {rate:.1f}")
    return all(agreed)


def _time_request(
    pipelines: dict[str, Pipeline], size: tuple[int, int], width: int, method: str
) -> bool:
    answer = partial(_answer, file=_jpeg(size), options=Options((Size(width),), method))
    agreed = len({answer(pipeline) for pipeline in pipelines.values()}) == 1
    times = (f"{name} {_median(partial(answer, each)):.1f} ms" for name, each in pipelines.items())
    label = "{}x{} to {} px, {}".format(*size, width, method)
    print(f"  {label}: {', '.join(times) if agreed else 'WRONG: the files differ'}")
    return agreed


@cache
def _jpeg(size: tuple[int, int]) -> bytes:
    return write_jpeg(Output([photograph(*size)]), Options(()), 85)


def _answer(pipeline: Pipeline, file: bytes, options: Options) -> bytes:
    """Raise DeviceError if the CPU took over, as its time must not pass for the GPU's."""
    job = pipeline.job(pipeline.prepare(pipeline.identify(file), options))
    answer = b"".join(produce(job))
    if job.dispatcher.failure:
        raise job.dispatcher.failure
    return answer


def _processor() -> str:
    with suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        return next(line.partition(": ")[2] for line in lines if line.startswith("model name"))
    return platform.machine()


def _examine(name: str, is_required: bool) -> bool:
    try:
        backend = open_backend(name)
        compared = verify(backend, thorough=True) + len(_TIMED_METHODS)
        times = ", ".join(f"{method} {_time(backend, method):.2f} ms" for method in _TIMED_METHODS)
    except WrongPixelsError as error:
        print(f"\n{name}: WRONG: {error}")
        return False
    except (GpuRejectedError, DeviceError) as error:
        print(f"\n{name}: FAILED: {error}")
        return False
    except BackendUnavailableError as error:
        verdict = "FAILED, and FOURTAP_BACKEND names it" if is_required else "unusable"
        print(f"\n{name}: {verdict}: {error}")
        return not is_required
    print(f"\n{name}: usable ({backend.detail})")
    print("  the reference" if name == "numpy" else f"  equals the reference in {compared} resizes")
    print(f"  {times}")
    if name == "cuda":
        print(f"  {cast('CudaBackend', backend).describe()}")
    return True


def _time(backend: Backend, method: str) -> float:
    pixels = np.random.default_rng(0).integers(0, 256, (*_SOURCE[::-1], 3), np.uint8)
    x, y = map(Axis.whole, _SOURCE, _TARGET)
    plans = [build_plan(x, y, 3, method)]
    if not np.array_equal(backend.run(pixels, plans), NumpyBackend().run(pixels, plans)):
        raise WrongPixelsError(f"its pixels differ from the reference for {method}, at full HD")
    return _median(partial(backend.run, pixels, plans))


def _median(work: Callable[[], object]) -> float:
    seconds = []
    for _ in range(5):
        start = perf_counter()
        work()
        seconds.append(perf_counter() - start)
    return statistics.median(seconds) * 1000
