"""Finds the backends that work here."""

import threading
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import TYPE_CHECKING, cast

from kernels.colour import convert
from kernels.device import open_cuda
from kernels.dispatch.routing import JOBS_ON_A_GPU, StageReport
from kernels.errors import (
    BackendUnavailableError,
    DeviceError,
    DeviceLostError,
    GpuRejectedError,
    InvalidArgumentError,
    WrongPixelsError,
)
from kernels.resample.backend import Backend
from kernels.resample.native import NativeBackend
from kernels.resample.reference import NumpyBackend
from kernels.resample.selfcheck import verify

if TYPE_CHECKING:
    from kernels.device.gpu import CudaBackend

BACKENDS = ("cuda", "native", "numpy")
"""The backends' names, the fastest first."""

_AFTER_A_FAULT = "check the GPU with nvidia-smi, and report the output of `fourtap doctor`"


def open_backend(
    name: str, worker: int = 0, workers: int = 1, owns_threads: bool = False
) -> Backend:
    """Start a backend and check it against the reference, or raise an error that says why not.

    `worker` out of `workers` processes decides which GPU is used, and how much of it.
    """
    if name not in BACKENDS:
        raise InvalidArgumentError(f"backend must be auto, {', '.join(BACKENDS)}; got {name!r}")
    if name == "numpy":
        return NumpyBackend()
    backend = open_cuda(worker, workers, owns_threads) if name == "cuda" else NativeBackend()
    try:
        verify(backend)
        if name == "cuda":
            convert.verify(cast("CudaBackend", backend).queue())
    except DeviceError as error:
        raise GpuRejectedError(f"its first launch failed: {error}; {_AFTER_A_FAULT}") from error
    return backend


class Backends:
    """The chosen backend, with a CPU backend standing by behind a GPU."""

    def __init__(
        self, choice: str = "auto", worker: int = 0, workers: int = 1, stages: str | None = None
    ) -> None:
        """`stages` is FOURTAP_GPU_STAGES. If it is not given, a GPU does all the resampling."""
        self.unavailable: dict[str, str] = {}
        """Why each faster backend that was tried is not in use."""
        self.gpu_rejection: str | None = None
        """Why a GPU that is present is not in use."""
        open = partial(open_backend, worker=worker, workers=workers, owns_threads=bool(stages))
        self.backend = self._first_usable(BACKENDS if choice == "auto" else (choice,), open)
        self.cpu = self._first_usable(BACKENDS[1:], open) if self.gpu else self.backend
        self.gpu_places = threading.Semaphore(JOBS_ON_A_GPU)
        self.reports = {"resize": StageReport()} if self.gpu else {}
        """What start-up found of each stage that may run on the GPU."""
        self._chooses_by_cost = stages == "auto"
        if self.gpu and stages:
            from kernels.dispatch.trials import try_stages  # This import loads libjpeg-turbo.

            try:
                self.reports = try_stages(self.gpu.queue(), self.cpu, stages)
                self.gpu.free_cached_blocks()
            except DeviceError as error:
                if choice != "auto":
                    raise GpuRejectedError(f"its first launches failed: {error}") from error
                self.note(DeviceLostError(error))

    @property
    def gpu(self) -> "CudaBackend | None":
        backend = self.backend
        return cast("CudaBackend", backend) if backend.name == "cuda" else None

    @property
    def always_uses_gpu(self) -> bool:
        """Whether a GPU gets every stage that it can run, even where that does not pay."""
        return self.gpu is not None and not self._chooses_by_cost

    @property
    def extra_threads(self) -> int:
        """The threads to add to one for each core, for the jobs that wait for the GPU."""
        may_pay = self._chooses_by_cost and any(each.may_pay for each in self.reports.values())
        return JOBS_ON_A_GPU if may_pay else 0

    def note(self, failure: DeviceError) -> None:
        if isinstance(failure, DeviceLostError):
            self.gpu_rejection = f"out of use after {failure}; {_AFTER_A_FAULT}"
            self.unavailable = {**self.unavailable, "cuda": self.gpu_rejection}
            self.backend = self.cpu

    def _first_usable(self, names: Sequence[str], open: Callable[[str], Backend]) -> Backend:
        for name in names[:-1]:
            try:
                return open(name)
            except BackendUnavailableError as error:
                self.unavailable[name] = str(error)
                if name == "cuda" and isinstance(error, GpuRejectedError | WrongPixelsError):
                    self.gpu_rejection = str(error)
        return open(names[-1])


@cache
def cpu_backend() -> Backend:
    """Return the fastest backend that needs no GPU, for code that has no `Backends`."""
    try:
        return open_backend("native")
    except BackendUnavailableError:
        return open_backend("numpy")
