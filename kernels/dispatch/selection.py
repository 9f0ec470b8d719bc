"""Finds the backends that work here."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import TYPE_CHECKING, cast

from kernels.device import open_cuda
from kernels.dispatch.balancing import Balancer
from kernels.dispatch.routing import Router, StageReport
from kernels.errors import (
    BackendUnavailableError,
    DeviceError,
    DeviceLostError,
    InvalidArgumentError,
)
from kernels.resample.backend import Backend
from kernels.resample.native import NativeBackend
from kernels.resample.reference import NumpyBackend
from kernels.resample.selfcheck import verify

if TYPE_CHECKING:
    from kernels.device.gpu import CudaBackend

BACKENDS = ("cuda", "native", "numpy")
"""The backends' names, the fastest first."""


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
    except DeviceError as error:
        raise BackendUnavailableError(f"its first launch failed: {error}") from error
    return backend


class Backends:
    """The chosen backend, with a CPU backend standing by behind a GPU."""

    def __init__(
        self, choice: str = "auto", worker: int = 0, workers: int = 1, stages: str | None = None
    ) -> None:
        """`stages` is FOURTAP_GPU_STAGES. Without it, as in a library, a GPU does all the
        resampling.
        """
        self.unavailable: dict[str, str] = {}
        """Why each faster backend that was tried is not in use."""
        open = partial(open_backend, worker=worker, workers=workers, owns_threads=bool(stages))
        self.balancer = Balancer()
        names = BACKENDS if choice == "auto" else (choice,)
        self.backend = _first_usable(names, open, self.unavailable)
        self.cpu = _first_usable(BACKENDS[1:], open, self.unavailable) if self.gpu else self.backend
        self.router = Router({"resize": StageReport()} if self.gpu else {}, transfer=None)
        if self.gpu and stages:
            from kernels.dispatch.trials import try_stages  # This import loads libjpeg-turbo.

            try:
                self.router = try_stages(self.gpu.queue(), self.cpu, stages)
                self.gpu.free_cached_blocks()
            except DeviceError as error:
                if choice != "auto":
                    raise BackendUnavailableError(f"its first launches failed: {error}") from error
                self.note(DeviceLostError(error))

    @property
    def gpu(self) -> "CudaBackend | None":
        backend = self.backend
        return cast("CudaBackend", backend) if backend.name == "cuda" else None

    def note(self, failure: DeviceError) -> None:
        if isinstance(failure, DeviceLostError):
            self.unavailable = {**self.unavailable, "cuda": f"out of use after {failure}"}
            self.backend = self.cpu


@cache
def cpu_backend() -> Backend:
    """Return the fastest backend that needs no GPU, for code that has no `Backends`."""
    return _first_usable(BACKENDS[1:], open_backend, {})


def _first_usable(
    names: Sequence[str], open: Callable[[str], Backend], unavailable: dict[str, str]
) -> Backend:
    for name in names[:-1]:
        try:
            return open(name)
        except BackendUnavailableError as error:
            unavailable[name] = str(error)
    return open(names[-1])
