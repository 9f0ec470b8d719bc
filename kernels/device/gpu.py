"""Drives one GPU through CuPy, with a capped memory pool and a stream for each calling thread."""

import threading
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

import cupy
from cachetools import LRUCache
from numpy.typing import NDArray

from kernels.device.programs import PROGRAMS
from kernels.device.queue import (
    BLOCK_THREADS,
    COMPILE_OPTIONS,
    Buffer,
    Program,
    Record,
    Transfer,
    blocks_for,
)
from kernels.device.staging import Staging
from kernels.errors import DeviceError, DeviceLostError, DeviceMemoryError
from kernels.resample.plan import Plan
from kernels.resample.resize import round_trip
from kernels.samples import Pixels

POOL_FRACTION = 0.5
"""The share of a GPU's memory that all our processes may use. CuPy's default is no limit."""
TABLE_BYTES = 8 << 20
"""The size of each stream's cache of tables."""

_COMPILING_THREADS = 3
_OUT_OF_MEMORY = 2
# After these errors, such as bad accesses and hardware faults, every later CUDA call fails.
_STICKY = frozenset({214, 226, 700, 702, 710, *range(714, 720), 721, 810, 911, 999})


class CudaBackend:
    name = "cuda"

    def __init__(self, device: int, processes: int = 1, owns_threads: bool = False) -> None:
        """Compile the kernels for a GPU that this many of our processes share.

        With `owns_threads`, a thread stays on this device, since switching back to GPU 0 would
        create a context there.
        """
        self._device, self._owns_threads = device, owns_threads
        self._threads = threading.local()
        with ThreadPoolExecutor(_COMPILING_THREADS) as pool:
            compiled = list(pool.map(self._compile, PROGRAMS))
        self.kernels = {name: kernel for each in compiled for name, kernel in each.items()}
        with self.current():
            _, total_bytes = cupy.cuda.Device().mem_info
            self.pool = cupy.cuda.MemoryPool()
            self.pool.set_limit(size=int(total_bytes * POOL_FRACTION / processes))
            self.detail = f"GPU {device}, sm_{cupy.cuda.Device().compute_capability}"

    def _compile(self, program: Program) -> dict[str, cupy.RawKernel]:
        """Compile one program. Each has its own thread, which need not restore the device."""
        with _OnDevice(self._device, stays=True):
            module = cupy.RawModule(code=program.source, options=COMPILE_OPTIONS)
            return {name: module.get_function(name) for name in program.kernels}

    def run(self, pixels: Pixels, plans: Sequence[Plan]) -> list[Pixels]:
        with suppress(DeviceMemoryError):
            return round_trip(self.queue(), pixels, plans)
        self.free_cached_blocks()
        return round_trip(self.queue(), pixels, plans)

    def describe(self) -> str:
        """Name the device, its driver and CuPy's version, for a report."""
        runtime = cupy.cuda.runtime
        with self.current():
            model = runtime.getDeviceProperties(self._device)["name"].decode(errors="replace")
            return f"{model}, driver for CUDA {runtime.driverGetVersion()}, CuPy {cupy.__version__}"

    def queue(self) -> "CudaQueue":
        """Return the calling thread's queue."""
        if not hasattr(self._threads, "queue"):
            with self.current():
                self._threads.queue = CudaQueue(self)
        queue: CudaQueue = self._threads.queue
        return queue

    def free_cached_blocks(self) -> None:
        """Empty the memory pool. A job's first buffer can split a cached block and so pin it."""
        self.queue().forget_tables()
        with self.current():
            self.pool.free_all_blocks()

    def current(self) -> "_OnDevice":
        """Select this device within a `with` block, and turn CUDA's errors into `DeviceError`."""
        scope: _OnDevice | None = getattr(self._threads, "scope", None)
        if scope is None:
            scope = self._threads.scope = _OnDevice(self._device, self._owns_threads)
        return scope


class _OnDevice:
    """One thread's selection of the device. It is re-entrant."""

    def __init__(self, device: int, stays: bool) -> None:
        self._device, self._stays, self._is_selected = device, stays, False
        self._callers: list[int] = []

    def __enter__(self) -> None:
        if self._is_selected:
            return
        try:
            before = cupy.cuda.runtime.getDevice()
            if before != self._device:
                cupy.cuda.runtime.setDevice(self._device)
        except cupy.cuda.runtime.CUDARuntimeError as error:
            raise _as_ours(error) from error
        self._is_selected = self._stays
        self._callers += [] if self._stays else [before]

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        if self._callers and (before := self._callers.pop()) != self._device:
            with suppress(cupy.cuda.runtime.CUDARuntimeError):
                cupy.cuda.runtime.setDevice(before)
        if isinstance(error, cupy.cuda.memory.OutOfMemoryError):
            raise DeviceMemoryError(str(error)) from error
        if isinstance(error, cupy.cuda.runtime.CUDARuntimeError | cupy.cuda.driver.CUDADriverError):
            raise _as_ours(error) from error


def _as_ours(error: Any) -> DeviceError:
    if error.status in _STICKY:
        return DeviceLostError(str(error))
    return (DeviceMemoryError if error.status == _OUT_OF_MEMORY else DeviceError)(str(error))


class CudaQueue:
    """One thread's `Queue`, so that threads overlap and share no state."""

    def __init__(self, gpu: CudaBackend) -> None:
        self.stream = cupy.cuda.Stream(non_blocking=True)
        self._gpu = gpu
        self._staging = Staging(self.stream)
        self._tables: LRUCache[Hashable, Any] = LRUCache(TABLE_BYTES, lambda table: table.mem.size)

    def allocate(self, nbytes: int) -> Buffer:
        with self._gpu.current(), self.stream:  # The pool reuses a block only on its own stream.
            buffer: Buffer = self._gpu.pool.malloc(nbytes)
            return buffer

    def host_bytes(self, nbytes: int) -> NDArray[Any]:
        with self._gpu.current():
            return self._staging.host_bytes(nbytes)

    def upload(self, array: NDArray[Any]) -> Buffer:
        buffer = self.allocate(array.nbytes)
        with self._gpu.current():
            self._staging.upload(array, buffer.ptr)
        return buffer

    def resident(self, key: Hashable, make: Callable[[], NDArray[Any]]) -> Buffer:
        table: Buffer | None = self._tables.get(key)
        if table is None:
            table = self.upload(make())
            with suppress(ValueError):  # The table is larger than the whole cache.
                self._tables[key] = table
        return table

    def forget_tables(self) -> None:
        self._tables.clear()

    def launch(self, kernel: str, threads: int, params: Record) -> None:
        with self._gpu.current():
            grid = (blocks_for(threads),), (BLOCK_THREADS,)
            # CuPy has NumPy describe every field of a record, which takes longer than the launch.
            packed = params.view(f"V{params.itemsize}")
            self._gpu.kernels[kernel](*grid, (packed,), stream=self.stream)

    def download(self, *parts: Transfer) -> None:
        with self._gpu.current():
            self._staging.download(parts)
