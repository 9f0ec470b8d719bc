"""One GPU through CuPy: a capped memory pool, and a stream for each calling thread."""

import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import cupy
from cachetools import LRUCache
from numpy.typing import NDArray

from kernels.device.programs import PROGRAMS
from kernels.device.queue import BLOCK_THREADS, COMPILE_OPTIONS, Buffer, Record, blocks_for
from kernels.device.staging import Part, Staging
from kernels.errors import DeviceError, DeviceLostError, DeviceMemoryError
from kernels.resample.plan import Plan
from kernels.resample.resize import round_trip
from kernels.samples import Pixels

POOL_FRACTION = 0.5
"""Of a GPU's memory, for all of our processes on it. CuPy's own default is no limit."""
TABLE_BYTES = 8 << 20
"""For each stream."""

_OUT_OF_MEMORY = 2
# After these, every later call in the process fails: bad accesses, time-outs, hardware faults.
_STICKY = frozenset({214, 226, 700, 702, 710, *range(714, 720), 721, 810, 911})


class CudaBackend:
    name = "cuda"

    def __init__(self, device: int, processes: int = 1) -> None:
        """Compiles the kernels for a GPU that `processes` of ours share."""
        self._device = device
        self._threads = threading.local()
        with self.current():
            self.kernels: dict[str, cupy.RawKernel] = {}
            for program in PROGRAMS:
                module = cupy.RawModule(code=program.source, options=COMPILE_OPTIONS)
                self.kernels |= {name: module.get_function(name) for name in program.kernels}
            _, total_bytes = cupy.cuda.Device().mem_info
            self.pool = cupy.cuda.MemoryPool()
            self.pool.set_limit(size=int(total_bytes * POOL_FRACTION / processes))
            self.detail = f"GPU {device}, sm_{cupy.cuda.Device().compute_capability}"

    def run(self, pixels: Pixels, plans: Sequence[Plan]) -> list[Pixels]:
        with suppress(DeviceMemoryError):
            return round_trip(self.lane(), pixels, plans)
        self.free_cached_blocks()
        return round_trip(self.lane(), pixels, plans)

    def lane(self) -> "Lane":
        """The calling thread's."""
        if not hasattr(self._threads, "lane"):
            with self.current():
                self._threads.lane = Lane(self)
        lane: Lane = self._threads.lane
        return lane

    def free_cached_blocks(self) -> None:
        """A job's first buffer can split a cached block, which the pool then cannot free."""
        self.lane().forget_tables()
        with self.current():
            self.pool.free_all_blocks()

    @contextmanager
    def current(self) -> Iterator[None]:
        """Makes this the thread's device for a while. CUDA's errors come out as `DeviceError`."""
        try:
            with cupy.cuda.Device(self._device):
                yield
        except cupy.cuda.memory.OutOfMemoryError as error:
            raise DeviceMemoryError(str(error)) from error
        except (cupy.cuda.runtime.CUDARuntimeError, cupy.cuda.driver.CUDADriverError) as error:
            if error.status in _STICKY:
                raise DeviceLostError(str(error)) from error
            kind = DeviceMemoryError if error.status == _OUT_OF_MEMORY else DeviceError
            raise kind(str(error)) from error


class Lane:
    """One thread's `Queue`, so that threads overlap and share no state."""

    def __init__(self, gpu: CudaBackend) -> None:
        self.stream = cupy.cuda.Stream(non_blocking=True)
        self._gpu = gpu
        self._staging = Staging(self.stream)
        self._tables: LRUCache[Hashable, Any] = LRUCache(TABLE_BYTES, lambda table: table.mem.size)

    def allocate(self, nbytes: int) -> Buffer:
        with self._gpu.current(), self.stream:  # the pool reuses a block only on its own stream
            buffer: Buffer = self._gpu.pool.malloc(nbytes)
            return buffer

    def upload(self, array: NDArray[Any]) -> Buffer:
        buffer = self.allocate(array.nbytes)
        with self._gpu.current():
            self._staging.upload(array, buffer.ptr)
        return buffer

    def resident(self, key: Hashable, make: Callable[[], NDArray[Any]]) -> Buffer:
        table: Buffer | None = self._tables.get(key)
        if table is None:
            table = self.upload(make())
            with suppress(ValueError):  # larger than the whole cache
                self._tables[key] = table
        return table

    def forget_tables(self) -> None:
        self._tables.clear()

    def launch(self, kernel: str, threads: int, job: Record) -> None:
        with self._gpu.current(), self.stream:
            self._gpu.kernels[kernel]((blocks_for(threads),), (BLOCK_THREADS,), (job,))

    def download(self, *parts: Part) -> None:
        with self._gpu.current():
            self._staging.download(parts)
