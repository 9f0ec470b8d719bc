"""Moves arrays of any size to and from the GPU through a fixed amount of pinned memory."""

from collections import deque
from collections.abc import Iterator
from itertools import cycle
from typing import Any

import cupy
import numpy as np
from numpy.typing import NDArray

BUFFER_BYTES = 4 << 20


class _Buffer:
    def __init__(self) -> None:
        # Not from CuPy's pinned pool, which would round the size up and never give it back.
        memory = cupy.cuda.PinnedMemoryPointer(cupy.cuda.PinnedMemory(BUFFER_BYTES), 0)
        self.address: int = memory.ptr
        self.copied = cupy.cuda.Event(block=True, disable_timing=True)
        self._bytes = np.frombuffer(memory, np.uint8, BUFFER_BYTES)

    def shaped_like(self, piece: NDArray[Any]) -> NDArray[Any]:
        """The buffer's contents, once the device has finished with them."""
        self.copied.synchronize()
        return self._bytes[: piece.nbytes].view(piece.dtype).reshape(piece.shape)


class Staging:
    """Two pinned buffers: the CPU fills or empties one while the device copies the other."""

    def __init__(self, stream: cupy.cuda.Stream) -> None:
        self._stream = stream
        self._buffers = cycle([_Buffer(), _Buffer()])

    def upload(self, array: NDArray[Any], address: int) -> None:
        """Queues the copy. The caller may change or drop `array` as soon as this returns."""
        for piece in _pieces(array):
            buffer = next(self._buffers)
            buffer.shaped_like(piece)[...] = piece
            self._copy(address, buffer.address, piece, cupy.cuda.runtime.memcpyHostToDevice, buffer)
            address += piece.nbytes

    def download(self, address: int, array: NDArray[Any]) -> None:
        """Fills `array`, after all the work queued so far."""
        under_way: deque[tuple[NDArray[Any], _Buffer]] = deque()
        for piece in _pieces(array):
            if len(under_way) == 2:
                _collect(*under_way.popleft())
            buffer = next(self._buffers)
            self._copy(buffer.address, address, piece, cupy.cuda.runtime.memcpyDeviceToHost, buffer)
            under_way.append((piece, buffer))
            address += piece.nbytes
        for piece, buffer in under_way:
            _collect(piece, buffer)

    def _copy(self, to: int, origin: int, piece: NDArray[Any], kind: int, via: _Buffer) -> None:
        cupy.cuda.runtime.memcpyAsync(to, origin, piece.nbytes, kind, self._stream.ptr)
        via.copied.record(self._stream)


def _collect(piece: NDArray[Any], buffer: _Buffer) -> None:
    piece[...] = buffer.shaped_like(piece)


def _pieces(array: NDArray[Any]) -> Iterator[NDArray[Any]]:
    """Views that each fit a buffer, in row-major order."""
    rows = BUFFER_BYTES // (array.nbytes // len(array))
    if rows == 0:
        for row in array:
            yield from _pieces(row)
    else:
        for top in range(0, len(array), rows):
            yield array[top : top + rows]
