"""Finds the backends that work here."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, cast

from kernels.balancing import Balancer
from kernels.device import open_cuda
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
from kernels.routing import Router, Verdict

if TYPE_CHECKING:
    from kernels.device.gpu import CudaBackend

BACKENDS = ("cuda", "native", "numpy")
"""Fastest first."""


def open_backend(
    name: str, worker: int = 0, workers: int = 1, owns_threads: bool = False
) -> Backend:
    """Starts a backend and checks it against the reference, or says why it is unusable.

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


class Resizer:
    """The chosen backend, with a CPU backend standing by behind a GPU."""

    def __init__(
        self, choice: str = "auto", worker: int = 0, workers: int = 1, stages: str | None = None
    ) -> None:
        """`stages` is FOURTAP_GPU_STAGES. With none, as in a library, a GPU resamples unraced."""
        self.unavailable: dict[str, str] = {}
        """For each faster backend that was tried, why it is not in use."""
        self._share = worker, workers, stages is not None
        self.balancer = Balancer()
        if choice == "auto":
            self.backend = self._first_usable(BACKENDS)
        else:
            self.backend = open_backend(choice, *self._share)
        self.cpu = self._first_usable(BACKENDS[1:]) if self.gpu else self.backend
        self.router = Router({"resize": Verdict()} if self.gpu else {}, transfer=None)
        if self.gpu and stages:
            from kernels.trials import try_stages  # which loads libjpeg-turbo

            try:
                self.router = try_stages(self.gpu.lane(), self.cpu, stages)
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

    def _first_usable(self, names: Sequence[str]) -> Backend:
        for name in names[:-1]:
            try:
                return open_backend(name, *self._share)
            except BackendUnavailableError as error:
                self.unavailable[name] = str(error)
        return open_backend(names[-1])
