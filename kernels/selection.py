"""Finds the backends that work here, and moves work off a GPU that fails."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

from kernels.device import open_cuda
from kernels.errors import (
    BackendUnavailableError,
    DeviceError,
    DeviceLostError,
    InvalidArgumentError,
)
from kernels.resample.backend import Backend
from kernels.resample.native import NativeBackend
from kernels.resample.plan import Plan
from kernels.resample.reference import NumpyBackend
from kernels.resample.selfcheck import verify
from kernels.samples import Pixels

BACKENDS = ("cuda", "native", "numpy")
"""Fastest first."""

logger = logging.getLogger("fourtap.kernels")


def open_backend(name: str, worker: int = 0, workers: int = 1) -> Backend:
    """Starts a backend and checks it against the reference, or says why it is unusable.

    `worker` out of `workers` processes decides which GPU is used, and how much of it.
    """
    if name not in BACKENDS:
        raise InvalidArgumentError(f"backend must be auto, {', '.join(BACKENDS)}; got {name!r}")
    if name == "numpy":
        return NumpyBackend()
    backend = open_cuda(worker, workers) if name == "cuda" else NativeBackend()
    try:
        verify(backend)
    except DeviceError as error:
        raise BackendUnavailableError(f"its first launch failed: {error}") from error
    return backend


@dataclass(frozen=True)
class Resized:
    images: list[Pixels]
    backend: str
    failure: DeviceError | None = None
    """Why the GPU handed this work to the CPU, if it did."""


class Run:
    """One request's use of the backends."""

    def __init__(self, resizer: "Resizer") -> None:
        self._resizer = resizer
        self.backend = resizer.backend.name
        self.failure: DeviceError | None = None

    def resize(self, pixels: Pixels, plans: Sequence[Plan]) -> list[Pixels]:
        resized = self._resizer.run(pixels, plans)
        self.backend, self.failure = resized.backend, resized.failure
        return resized.images


class Resizer:
    """Runs plans on the chosen backend, with a CPU backend standing by behind a GPU."""

    def __init__(self, choice: str = "auto", worker: int = 0, workers: int = 1) -> None:
        self.unavailable: dict[str, str] = {}
        """For each faster backend that was tried, why it is not in use."""
        self._share = worker, workers
        if choice == "auto":
            self.backend = self._first_usable(BACKENDS)
        else:
            self.backend = open_backend(choice, worker, workers)
        on_gpu = self.backend.name == "cuda"
        self._standby = self._first_usable(BACKENDS[1:]) if on_gpu else self.backend

    def run(self, pixels: Pixels, plans: Sequence[Plan]) -> Resized:
        backend = self.backend
        try:
            return Resized(backend.run(pixels, plans), backend.name)
        except DeviceError as error:
            # Without its traceback, which would keep the device's buffers alive.
            failure = type(error)(str(error))
        logger.warning("%s takes over a resize from the GPU: %s", self._standby.name, failure)
        if isinstance(failure, DeviceLostError):
            self.unavailable = {**self.unavailable, backend.name: f"out of use after {failure}"}
            self.backend = self._standby
        return Resized(self._standby.run(pixels, plans), self._standby.name, failure)

    def _first_usable(self, names: Sequence[str]) -> Backend:
        for name in names[:-1]:
            try:
                return open_backend(name, *self._share)
            except BackendUnavailableError as error:
                self.unavailable[name] = str(error)
        return open_backend(names[-1])
