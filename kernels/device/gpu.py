"""The CUDA executor: one GPU, a capped memory pool, and a stream for each calling thread."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import cupy
import numpy as np
from numpy.typing import NDArray

from kernels.device.staging import Staging
from kernels.errors import DeviceError, DeviceLostError, DeviceMemoryError
from kernels.resample.plan import Plan
from kernels.resample.resize import BLOCK_THREADS, COMPILE_OPTIONS, KERNELS, SOURCE, enqueue
from kernels.samples import Pixels

POOL_FRACTION = 0.5
"""Of a GPU's memory, for all of our processes on it. CuPy's own default is no limit."""

_OUT_OF_MEMORY = 2
# After these, every later call in the process fails: bad accesses, time-outs, hardware faults.
_STICKY = frozenset({214, 226, 700, 702, 710, *range(714, 720), 721, 810, 911})


class Lane:
    """One thread's stream and staging buffers, so that threads overlap and share no state."""

    def __init__(self, pool: cupy.cuda.MemoryPool, kernels: dict[str, cupy.RawKernel]) -> None:
        self.stream = cupy.cuda.Stream(non_blocking=True)
        self._staging = Staging(self.stream)
        self._pool = pool
        self._kernels = kernels
        self._held: list[cupy.cuda.MemoryPointer] = []

    @contextmanager
    def scope(self) -> Iterator[None]:
        """Returns what was allocated inside to the pool.

        That is safe even with work still queued: the pool reuses a block only on its own stream.
        """
        mark = len(self._held)
        try:
            with self.stream:
                yield
        finally:
            del self._held[mark:]

    def allocate(self, nbytes: int) -> int:
        self._held.append(self._pool.malloc(nbytes))
        return int(self._held[-1].ptr)

    def upload(self, array: NDArray[Any]) -> int:
        address = self.allocate(array.nbytes)
        self._staging.upload(array, address)
        return address

    def launch(self, kernel: str, blocks: int, job: NDArray[np.void]) -> None:
        self._kernels[kernel]((blocks,), (BLOCK_THREADS,), (job,))

    def execute(self, plan: Plan, source: int, source_stride: int) -> Pixels:
        result = np.empty(plan.shape, np.uint8)
        with self.scope():
            self._staging.download(enqueue(self, plan, source, source_stride), result)
        return result


class CudaBackend:
    name = "cuda"

    def __init__(self, device: int, processes: int = 1) -> None:
        """Compiles the kernels for a GPU that `processes` of ours share."""
        self._device = cupy.cuda.Device(device)
        self._threads = threading.local()
        self._kernels = {name: cupy.RawKernel(SOURCE, name, COMPILE_OPTIONS) for name in KERNELS}
        self._device.use()
        for kernel in self._kernels.values():
            kernel.compile()
        _, total_bytes = self._device.mem_info
        self._pool = cupy.cuda.MemoryPool()
        self._pool.set_limit(size=int(total_bytes * POOL_FRACTION / processes))
        self.detail = f"GPU {device}, sm_{self._device.compute_capability}"

    def run(self, pixels: Pixels, plans: Sequence[Plan]) -> list[Pixels]:
        with suppress(DeviceMemoryError):
            return self._run(pixels, plans)
        # A job's first buffer can split a cached block, which the pool then cannot free.
        with self.lane():
            self._pool.free_all_blocks()
        return self._run(pixels, plans)

    def _run(self, pixels: Pixels, plans: Sequence[Plan]) -> list[Pixels]:
        with self.lane() as lane:
            source = lane.upload(pixels)
            return [lane.execute(plan, source, pixels[0].nbytes) for plan in plans]

    @contextmanager
    def lane(self) -> Iterator[Lane]:
        """The calling thread's lane. CUDA's errors come out as `DeviceError`."""
        try:
            self._device.use()  # the current device is per thread
            if not hasattr(self._threads, "lane"):
                self._threads.lane = Lane(self._pool, self._kernels)
            with self._threads.lane.scope():
                yield self._threads.lane
        except cupy.cuda.memory.OutOfMemoryError as error:
            raise DeviceMemoryError(str(error)) from error
        except (cupy.cuda.runtime.CUDARuntimeError, cupy.cuda.driver.CUDADriverError) as error:
            if error.status in _STICKY:
                raise DeviceLostError(str(error)) from error
            kind = DeviceMemoryError if error.status == _OUT_OF_MEMORY else DeviceError
            raise kind(str(error)) from error
