"""A queue that runs the compiled PTX in emulated warps, for the launchers that the GPU uses."""

import ctypes
import tempfile
import weakref
from collections import Counter
from functools import cache
from pathlib import Path

import numpy as np

from harness.nvrtc import ptx_for
from harness.simulator.host_grid import Block, HostGrid
from harness.simulator.ptx import assemble
from harness.tools import shared_library
from kernels.device.programs import PROGRAMS
from kernels.device.queue import BLOCK_THREADS, blocks_for

FAULTS = "misaligned", "out of bounds", "race", "division by zero"

_MEMORY_BYTES = 256 << 20
_WORD_BYTES = 16
_GAP_BYTES = 512  # This is also the alignment of CuPy's pool.


class _Memory(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_uint64) for name in ("bytes", "size", "is_allocated", "writers")),
        *((name, ctypes.c_uint64) for name in ("readers", "shared_flag", "first_id")),
        ("faults", ctypes.c_uint64 * len(FAULTS)),
    )


@cache
def _emulator():
    with tempfile.TemporaryDirectory() as folder:
        source = Path(__file__).with_name("warps.c")
        return ctypes.CDLL(str(shared_library("gcc", Path(folder, "warps.so"), "-O3", source)))


class WarpQueue(HostGrid):
    """It differs from the host grid in its memory, and in what executes a launch."""

    def __init__(self, architecture, edit=lambda source: source):
        self.faults = Counter()
        """The number of faults for each kernel and kind."""
        self.launched = set()
        self._kernels = {}
        for program in PROGRAMS:
            self._kernels |= assemble(ptx_for(architecture, edit(program.source)))
        unaligned = np.zeros(_MEMORY_BYTES + _GAP_BYTES, np.uint8)
        self._bytes = unaligned[-unaligned.ctypes.data % _GAP_BYTES :][:_MEMORY_BYTES]
        self._is_allocated = np.zeros(_MEMORY_BYTES // _WORD_BYTES, bool)
        self._threads = np.zeros((2, _MEMORY_BYTES), np.uint32)
        tables = (each.ctypes.data for each in (self._is_allocated, *self._threads))
        self._memory = _Memory(self._bytes.ctypes.data, _MEMORY_BYTES, *tables, first_id=1)
        self._top = self._live_blocks = 0
        self._random = np.random.default_rng(0)

    def allocate(self, nbytes):
        """New memory holds junk. Freed memory stays valid, as queued work may still use it."""
        start, end = self._top, self._top + nbytes + -nbytes % _WORD_BYTES
        self._top = end + _GAP_BYTES + -end % _GAP_BYTES
        assert self._top <= _MEMORY_BYTES
        memory = self._bytes[start:end]
        memory[:] = np.frombuffer(self._random.bytes(len(memory)), np.uint8)
        self._is_allocated[start // _WORD_BYTES : end // _WORD_BYTES] = True
        self._live_blocks += 1
        weakref.finalize(memory, self._free)
        return Block(memory.ctypes.data, memory)

    def _free(self):
        self._live_blocks -= 1
        if not self._live_blocks:
            self._is_allocated[: self._top // _WORD_BYTES], self._top = False, 0

    def launch(self, kernel, threads, params):
        (code, registers), memory = self._kernels[kernel], self._memory
        # Every thread that finds an anomaly stores 1 there, which is the one harmless race.
        memory.shared_flag = int(params["flags"]) if "flags" in params.dtype.names else 0
        program = code.ctypes, registers.ctypes, len(registers)
        grid = blocks_for(threads), BLOCK_THREADS
        _emulator().launch(*program, *grid, params.tobytes(), ctypes.byref(memory))
        self.launched.add(kernel)
        self.faults += {(kernel, kind): n for kind, n in zip(FAULTS, memory.faults, strict=True)}
        memory.faults[:] = [0] * len(FAULTS)
