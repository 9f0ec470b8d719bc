"""Moves arrays of any size to and from the GPU through a fixed amount of pinned memory."""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any

import cupy
import numpy as np
from numpy.typing import NDArray

from kernels.device.queue import Transfer

BUFFER_BYTES = 4 << 20

_ALIGNMENT = 256


class _PinnedBuffer:
    def __init__(self) -> None:
        # CuPy's pinned pool would round the size up and never give the memory back.
        memory = cupy.cuda.PinnedMemoryPointer(cupy.cuda.PinnedMemory(BUFFER_BYTES), 0)
        self.copied = cupy.cuda.Event(block=True, disable_timing=True)
        self.used = 0
        """The bytes in use by copies that may still be under way."""
        self._bytes = np.frombuffer(memory, np.uint8, BUFFER_BYTES)

    def has_room(self, piece: NDArray[Any]) -> bool:
        return self.used + piece.nbytes <= BUFFER_BYTES

    def holds(self, piece: NDArray[Any]) -> bool:
        return bool(np.may_share_memory(self._bytes, piece))

    def take(self, piece: NDArray[Any]) -> NDArray[Any]:
        start = self.used
        self.used += piece.nbytes + -piece.nbytes % _ALIGNMENT
        return self._bytes[start : start + piece.nbytes].view(piece.dtype).reshape(piece.shape)

    def wait(self) -> None:
        if self.used:
            self.copied.synchronize()
            self.used = 0


class Staging:
    """Two pinned buffers: the CPU fills or empties one while the device copies the other.

    Small arrays share a buffer, so that only a large transfer, or a result, costs a wait.
    """

    def __init__(self, stream: cupy.cuda.Stream) -> None:
        self._stream = stream
        self._buffers = deque([_PinnedBuffer(), _PinnedBuffer()])

    def host_bytes(self, nbytes: int) -> NDArray[np.uint8]:
        unpinned = np.empty(nbytes, np.uint8)
        return self._pinned_like(unpinned) if nbytes <= BUFFER_BYTES else unpinned

    def _pinned_like(self, piece: NDArray[Any]) -> NDArray[Any]:
        if not self._buffers[0].has_room(piece):
            self._buffers.rotate()
            self._buffers[0].wait()
        return self._buffers[0].take(piece)

    def upload(self, array: NDArray[Any], address: int) -> None:
        for to, piece, _ in _pieces([Transfer(address, array)]):
            pinned = piece
            if not self._buffers[0].holds(piece):
                pinned = self._pinned_like(piece)
                pinned[...] = piece
            self._copy(to, pinned.ctypes.data, piece, cupy.cuda.runtime.memcpyHostToDevice)

    def download(self, parts: Iterable[Transfer]) -> None:
        try:
            self._download(parts)
        except BaseException:
            for buffer in self._buffers:  # Copies may still be under way.
                buffer.used = BUFFER_BYTES
                buffer.copied.record(self._stream)
            raise
        for buffer in self._buffers:
            buffer.used = 0

    def _download(self, parts: Iterable[Transfer]) -> None:
        # The stream's order keeps these copies behind any upload that still reads the buffers.
        arriving: dict[_PinnedBuffer, list[tuple[NDArray[Any], NDArray[Any]]]] = {}
        for origin, piece, pitch in _pieces(parts):
            if not (arriving and self._buffers[0].has_room(piece)):
                self._buffers.rotate()
                if self._buffers[0] in arriving:
                    _collect(self._buffers[0], arriving.pop(self._buffers[0]))
                self._buffers[0].used = 0
            pinned = self._buffers[0].take(piece)
            self._copy(
                pinned.ctypes.data, origin, piece, cupy.cuda.runtime.memcpyDeviceToHost, pitch
            )
            arriving.setdefault(self._buffers[0], []).append((piece, pinned))
        for buffer, pieces in arriving.items():
            _collect(buffer, pieces)

    def _copy(self, to: int, origin: int, piece: NDArray[Any], kind: int, pitch: int = 0) -> None:
        runtime, row = cupy.cuda.runtime, piece.nbytes // len(piece)
        if pitch:
            runtime.memcpy2DAsync(to, row, origin, pitch, row, len(piece), kind, self._stream.ptr)
        else:
            runtime.memcpyAsync(to, origin, piece.nbytes, kind, self._stream.ptr)
        self._buffers[0].copied.record(self._stream)


def _collect(buffer: _PinnedBuffer, pieces: Iterable[tuple[NDArray[Any], NDArray[Any]]]) -> None:
    buffer.wait()
    for piece, pinned in pieces:
        piece[...] = pinned


def _pieces(parts: Iterable[Transfer]) -> Iterator[Transfer]:
    """Yield parts that each fit a buffer, in order."""
    for address, array, pitch in parts:
        row_bytes = array.nbytes // len(array)
        step = pitch or row_bytes
        if rows := BUFFER_BYTES // row_bytes:
            for top in range(0, len(array), rows):
                yield Transfer(address + top * step, array[top : top + rows], pitch)
        else:
            yield from _pieces(Transfer(address + y * step, row) for y, row in enumerate(array))
