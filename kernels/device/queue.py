"""The interface that a kernel's launcher needs from a device. Nothing here depends on CuPy."""

import hashlib
import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from kernels.errors import DeviceMemoryError
from kernels.samples import Pixels

BLOCK_THREADS = 128
HEADERS = sorted(Path(__file__).parent.parent.glob("*/*.cuh"))
# CuPy's kernel cache ignores included files, so a compiler option carries their digest.
_HEADERS_DIGEST = hashlib.sha256(b"".join(map(Path.read_bytes, HEADERS))).hexdigest()[:8]
COMPILE_OPTIONS = (
    "--std=c++17",
    *(f"-I{header.parent}" for header in HEADERS),
    f"-DHEADERS_DIGEST=0x{_HEADERS_DIGEST}",
)

Record = NDArray[np.void]


@dataclass(frozen=True, eq=False)
class Program:
    """A .cu file. Each of its kernels takes one `Params`."""

    path: Path
    kernels: tuple[str, ...]
    layout: np.dtype[np.void]
    """CuPy passes a record's bytes unchecked, so this mirrors the struct field for field."""

    @classmethod
    def beside(
        cls, launcher: str, kernels: tuple[str, ...], fields: list[Any], stem: str = ""
    ) -> "Program":
        """Describe a file in the launcher's folder, which has the launcher's stem by default."""
        path = Path(launcher).with_name(f"{stem or Path(launcher).stem}.cu")
        return cls(path, kernels, np.dtype(fields, align=True))

    @cached_property
    def source(self) -> str:
        return self.path.read_text()

    def params(self, **fields: object) -> Record:
        unset = self._zeros
        return np.array(tuple(fields.get(name, zero) for name, zero in unset.items()), self.layout)

    @cached_property
    def _zeros(self) -> dict[str, object]:
        return dict(zip(self.layout.names or (), np.zeros((), self.layout).item(), strict=True))


class Buffer(Protocol):
    """Device memory.

    It may be dropped while work on it is queued, as only later work can reuse it.
    """

    @property
    def ptr(self) -> int: ...


class Transfer(NamedTuple):
    """An array on the host, and the address of its counterpart on the device."""

    address: int
    array: NDArray[Any]
    pitch: int = 0
    """The distance between the array's rows on the device, or 0 if they are packed."""


class Queue(Protocol):
    """A device's memory, and an ordered queue of work on it."""

    def allocate(self, nbytes: int) -> Buffer:
        """Allocate aligned memory, rounded up to whole 16-byte words."""

    def host_bytes(self, nbytes: int) -> NDArray[Any]:
        """Return host memory for the very next upload, which then needs no copy on the host."""

    def upload(self, array: NDArray[Any]) -> Buffer:
        """Make a packed copy. The caller may change or drop `array` as soon as this returns."""

    def resident(self, key: Hashable, make: Callable[[], NDArray[Any]]) -> Buffer:
        """Return a table that stays on the device for later jobs, making it if need be."""

    def launch(self, kernel: str, threads: int, params: Record) -> None: ...

    def download(self, *parts: Transfer) -> None:
        """Wait for all the work so far, and fill each array from its address."""


def blocks_for(threads: int) -> int:
    if threads >= 2**31 - BLOCK_THREADS:
        raise DeviceMemoryError(f"{threads} threads are more than one launch can index")
    return -(-threads // BLOCK_THREADS)


@dataclass(frozen=True, eq=False)
class DeviceImage:
    """An image of HxWxC bytes on a device."""

    owner: object
    address: int
    shape: tuple[int, ...]
    strides: tuple[int, ...]

    @classmethod
    def within(cls, buffer: Buffer, shape: Sequence[int]) -> "DeviceImage":
        """Describe a packed image that fills a buffer."""
        return cls(buffer, buffer.ptr, tuple(shape), (shape[1] * shape[2], shape[2], 1))

    @classmethod
    def empty(cls, queue: Queue, shape: Sequence[int]) -> "DeviceImage":
        return cls.within(queue.allocate(math.prod(shape)), shape)

    @classmethod
    def of(cls, queue: Queue, image: "AnyImage") -> "DeviceImage":
        return (
            image
            if isinstance(image, DeviceImage)
            else cls.within(queue.upload(image), image.shape)
        )

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape)

    def __getitem__(self, area: tuple[slice, slice]) -> "DeviceImage":
        rows, columns = (
            range(length)[part] for length, part in zip(self.shape, area, strict=False)
        )
        strides = self.strides[0] * rows.step, *self.strides[1:]
        address = self.address + rows.start * self.strides[0] + columns.start * self.strides[1]
        return replace(
            self, address=address, strides=strides, shape=(len(rows), len(columns), self.shape[2])
        )


AnyImage = Pixels | DeviceImage


def download(queue: Queue, images: Sequence[DeviceImage]) -> list[Pixels]:
    """Download images with a single wait. They may be cropped, but their pixels must be packed."""
    parts = []
    for image in images:
        array, pitch = np.empty(image.shape, np.uint8), image.strides[0]
        parts.append(Transfer(image.address, array, 0 if pitch == array[0].size else pitch))
    queue.download(*parts)
    return [part.array for part in parts]
