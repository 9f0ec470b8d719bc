"""A queue that executes the .cu files on the CPU, for the launchers that the GPU uses."""

import ctypes
import hashlib
import os
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from harness.server import ROOT
from harness.tools import shared_library
from kernels.device.programs import PROGRAMS
from kernels.device.queue import BLOCK_THREADS, COMPILE_OPTIONS, blocks_for
from kernels.resample.resize import round_trip

UNWRITTEN = 0xCD
PROGRAM_OF = {kernel: program for program in PROGRAMS for kernel in program.kernels}


def build(flags=("-O2",), edit=lambda source: source):
    """Kept in build/, as many processes need the same library."""
    harness = Path(__file__).with_suffix(".cpp")
    sources = {program.path.name: edit(program.source) for program in PROGRAMS}
    recipe = repr((flags, sources, harness.read_text(), COMPILE_OPTIONS))
    library = ROOT / "build" / f"grid-{hashlib.sha256(recipe.encode()).hexdigest()[:16]}.so"
    if not library.exists():
        library.parent.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=library.parent) as folder:
            for name, source in sources.items():
                Path(folder, name).write_text(source)
            options = f"-I{folder}", *COMPILE_OPTIONS, *flags, "-fno-strict-aliasing", harness
            os.replace(shared_library("g++", Path(folder, "grid.so"), *options), library)
    return library


class Grid:
    def __init__(self, path):
        self._library = ctypes.CDLL(str(path))
        self.planted = ctypes.c_int.in_dll(self._library, "planted")
        self.critical_steps = ctypes.c_int.in_dll(self._library, "critical_steps")

    def params_bytes(self, kernel):
        return self._library[f"{PROGRAM_OF[kernel].path.stem}_params_bytes"]()

    def launch(self, kernel, blocks, threads, params):
        assert len(params) == self.params_bytes(kernel)
        launch = self._library[f"{PROGRAM_OF[kernel].path.stem}_launch"]
        launch(self._library[kernel], blocks, threads, params)


class Block(NamedTuple):
    ptr: int
    memory: np.ndarray


class HostGrid:
    """A `Queue` that does everything at once, and a resampling backend on that."""

    def __init__(self, path):
        self.grid = Grid(path)

    def run(self, pixels, plans):
        return round_trip(self, pixels, plans)

    def queue(self):
        return self

    def allocate(self, nbytes):
        memory = np.full(nbytes + -nbytes % 16, UNWRITTEN, np.uint8)
        return Block(memory.ctypes.data, memory)

    def host_bytes(self, nbytes):
        return np.empty(nbytes, np.uint8)

    def upload(self, array):
        block = self.allocate(array.nbytes)
        block.memory[: array.nbytes] = np.frombuffer(array.tobytes(), np.uint8)
        return block

    def resident(self, _key, make):
        return self.upload(make())

    def launch(self, kernel, threads, params):
        self.grid.launch(kernel, blocks_for(threads), BLOCK_THREADS, params.tobytes())

    def download(self, *parts):
        for address, array, pitch in parts:
            for number, row in enumerate(array if pitch else [array]):
                ctypes.memmove(row.ctypes.data, address + pitch * number, row.nbytes)


def counting_steps(source):
    """For `build`. `critical_steps` then adds up the longest thread of each launch."""
    return source.replace(
        "const Word word = bits.peek(),", "++steps; const Word word = bits.peek(),"
    ).replace("if (params.reaches[k] > owner)", "if (++steps, params.reaches[k] > owner)")
