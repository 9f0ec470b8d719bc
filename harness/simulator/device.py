"""Two simulated GPUs under the real CuPy. Importing this installs them, for the whole process.

CuPy's pools, streams, argument packing and NVRTC are the real ones. Device memory is host memory,
and launches go to the host grid. Queued work runs only when something waits for it, so a missing
wait gives wrong pixels.
"""

import ctypes
import threading
from collections import defaultdict, deque
from functools import partial
from itertools import count
from time import perf_counter, thread_time

import numpy as np
from cupy_backends.cuda.api import driver, runtime

from harness.simulator import cupy_hooks, host_grid

_ATTRIBUTES = {75: 8}  # the major compute capability; every other attribute reads as 0
_OUT_OF_MEMORY = 2
_STICKY = {226, 700, 719, 721, 810, 911, 999}


class Device:
    def __init__(self, grid):
        self._grid = grid
        self._handles = count(1000)
        self._thread = threading.local()
        self._queues = defaultdict(deque)
        self._events = {}
        self._times = {}
        self._kernels = {}
        self.memory = {}
        self.pinned = {}
        self.reset()

    def reset(self):
        self.total_bytes = 1 << 30
        self.is_full = False
        self.failures = {}
        """For a call's name, the status with which it fails next."""
        self.sticky_status = None
        self.launches = []
        self.uploaded_bytes = self.downloaded_bytes = self.waits = self.copies = 0
        self.selected = []
        """Each device that a thread has made its own."""
        self.own_seconds = 0.0
        """Of CPU time, spent in standing in for the device."""
        self.launch_status = None
        """The status with which every launch fails."""
        self.sabotage = {}
        """For a kernel's name: the status with which its next launch fails."""

    def hooks(self):
        runtime_calls = {
            "getDeviceCount": lambda: 2,
            "getDevice": lambda: getattr(self._thread, "device", 0),
            "setDevice": self._select,
            "getDeviceProperties": lambda _: {"name": b"A simulated device"},
            "deviceGetAttribute": lambda attribute, _: _ATTRIBUTES.get(attribute, 0),
            "_ensure_context": lambda: None,
            "memGetInfo": lambda: (self.total_bytes, self.total_bytes),
            "free": self._free,
            "freeHost": lambda address: self.pinned.pop(address).size,
            "streamDestroy": self._run_queue,
            "streamIsCapturing": lambda _: 0,
            "pointerGetAttributes": lambda address: runtime.PointerAttributes(0, address, 0, 2),
            "pointerGetMemoryType": lambda _: 0,
            "eventQuery": lambda _: 0,
            "eventElapsedTime": self._elapsed,
            "eventDestroy": lambda event: self._events.pop(event, None) and None,
        } | self._fallible(
            runtime.CUDARuntimeError,
            malloc=self._malloc,
            hostAlloc=lambda nbytes, _: _allocate(self.pinned, nbytes),
            memcpyAsync=self._copy,
            memcpy2DAsync=self._copy_rows,
            streamCreateWithFlags=self._new_handle,
            streamCreateWithPriority=self._new_handle,
            streamSynchronize=self._run_queue,
            eventCreateWithFlags=self._new_handle,
            eventRecord=self._record,
            eventSynchronize=self._synchronize,
            streamWaitEvent=self._wait_in_stream,
        )
        driver_calls = {"moduleUnload": lambda _: None} | self._fallible(
            driver.CUDADriverError,
            moduleLoadData=self._load,
            moduleGetFunction=self._find_kernel,
            launchKernel=self._launch,
        )
        tables = (runtime, runtime_calls), (driver, driver_calls)
        return [(module, *call) for module, calls in tables for call in calls.items()]

    def _fallible(self, error_type, **calls):
        def guarded(name, function):
            def call(*arguments):
                planted = name == "launchKernel" and self.sabotage.get(self._kernels[arguments[0]])
                if planted:
                    del self.sabotage[self._kernels[arguments[0]]]
                planted = planted or (name == "launchKernel" and self.launch_status)
                if status := self.sticky_status or planted or self.failures.pop(name, None):
                    if status in _STICKY:
                        self.sticky_status = status
                        self._queues.clear()
                    raise cuda_error(error_type, status)
                start = thread_time()
                try:
                    return function(*arguments)
                finally:
                    self.own_seconds += thread_time() - start

            return call

        return {name: guarded(name, function) for name, function in calls.items()}

    def _select(self, device):
        self._thread.device = device
        self.selected.append(device)

    def _new_handle(self, *_):
        return next(self._handles)

    def _malloc(self, nbytes):
        if self.is_full:
            raise cuda_error(runtime.CUDARuntimeError, _OUT_OF_MEMORY)
        return _allocate(self.memory, nbytes)

    def _free(self, address):
        del self.memory[address]

    def _run_queue(self, stream, until=None):
        queue = self._queues[stream]
        while queue and (until is None or until in queue):
            queue.popleft()()

    def _record(self, event, stream):
        def mark():
            self._times[event] = perf_counter()

        self._events[event] = stream, mark
        self._queues[stream].append(mark)

    def _synchronize(self, event):
        self.waits += 1
        if event in self._events:
            self._run_queue(*self._events[event])

    def _wait_in_stream(self, stream, event, _flags=0):
        self._queues[stream].append(partial(self._run_queue, *self._events[event]))

    def _elapsed(self, start, end):
        return (self._times[end] - self._times[start]) * 1000

    def queue(self, stream, work):
        """As if it were a kernel of the caller's own."""
        self._queues[stream].append(work)

    def _copy(self, to, origin, nbytes, kind, stream):
        self.copies += 1
        uploading = kind == runtime.memcpyHostToDevice
        host, device = (origin, to) if uploading else (to, origin)
        held = _block(self.pinned, host, nbytes), _block(self.memory, device, nbytes)
        self.uploaded_bytes += nbytes * uploading
        self.downloaded_bytes += nbytes * (not uploading)
        self._queues[stream].append(lambda: held and ctypes.memmove(to, origin, nbytes))

    def _copy_rows(self, to, to_pitch, origin, pitch, nbytes, rows, kind, stream):
        assert nbytes <= min(to_pitch, pitch)
        for row in range(rows):
            self._copy(to + row * to_pitch, origin + row * pitch, nbytes, kind, stream)
        self.copies -= rows - 1

    def _load(self, cubin):
        assert cubin.startswith(b"\x7fELF")
        handle = self._new_handle()
        self._kernels[handle] = cubin
        return handle

    def _find_kernel(self, module, name):
        assert f".text.{name}\0".encode() in self._kernels[module]
        handle = self._new_handle()
        self._kernels[handle] = name
        return handle

    def _launch(self, kernel, *configuration):
        blocks, grid_y, grid_z, threads, block_y, block_z, _, stream, parameters, _ = configuration
        assert 0 < blocks < 2**31
        assert 0 < threads <= 1024
        if self._kernels[kernel] not in host_grid.PROGRAM_OF:
            return  # one of CuPy's own cannot run here
        assert grid_y == grid_z == block_y == block_z == 1  # all that the host grid has
        name, held = self._kernels[kernel], list(self.memory.values())
        job = ctypes.string_at(
            ctypes.c_void_p.from_address(parameters), self._grid.params_bytes(name)
        )
        self.launches.append((name, blocks * threads, stream))
        self._queues[stream].append(lambda: held and self._grid.launch(name, blocks, threads, job))


def _allocate(blocks, nbytes):
    block = np.full(nbytes, host_grid.UNWRITTEN, np.uint8)
    blocks[block.ctypes.data] = block
    return block.ctypes.data


def _block(blocks, address, nbytes):
    for start, block in blocks.copy().items():  # garbage collection may free one meanwhile
        if start <= address and address + nbytes <= start + block.size:
            return block
    raise AssertionError("a copy reaches outside pinned or device memory")


def cuda_error(error_type, status):
    """Without its constructor, which asks the real driver for the status's name."""
    error = error_type.__new__(error_type)
    error.args, error.status = (f"simulated CUDA error {status}",), status
    return error


DEVICE = Device(host_grid.Grid(host_grid.build()))
cupy_hooks.install(DEVICE.hooks())
