"""A backend that executes resize.cu on the CPU, through the launcher that the GPU uses."""

import ctypes
from pathlib import Path

import numpy as np

from kernels.resample.resize import BLOCK_THREADS, COMPILE_OPTIONS, SOURCE, enqueue
from tests.support.tools import shared_library

UNWRITTEN = 0xCD


def build(folder, flags=("-O2",), source=SOURCE):
    (folder / "resize.cu").write_text(source)
    harness = Path(__file__).with_suffix(".cpp")
    return shared_library(
        "g++", folder / "grid.so", *COMPILE_OPTIONS, *flags, f"-I{folder}", harness
    )


class Grid:
    def __init__(self, path):
        self._library = ctypes.CDLL(str(path))
        self.job_bytes = self._library.job_bytes()

    def launch(self, kernel, blocks, threads, job):
        assert len(job) == self.job_bytes
        self._library.launch(getattr(self._library, kernel), blocks, threads, job)


class _Queue:
    def __init__(self, grid):
        self._grid = grid
        self.arrays = {}

    def allocate(self, nbytes):
        return self.upload(np.full(nbytes, UNWRITTEN, np.uint8))

    def upload(self, array):
        copy = array.copy(order="C")
        self.arrays[copy.ctypes.data] = copy
        return copy.ctypes.data

    def launch(self, kernel, blocks, job):
        self._grid.launch(kernel, blocks, BLOCK_THREADS, job.tobytes())


class HostGridBackend:
    def __init__(self, path):
        self.grid = Grid(path)

    def run(self, pixels, plans):
        queue = _Queue(self.grid)
        source = queue.upload(pixels)
        return [
            queue.arrays[enqueue(queue, plan, source, pixels[0].nbytes)].reshape(plan.shape)
            for plan in plans
        ]
