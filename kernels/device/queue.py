"""What a launcher needs of a device. Nothing here knows of CuPy."""

import hashlib
import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from kernels.errors import DeviceMemoryError
from kernels.samples import Pixels

BLOCK_THREADS = 128
COMMON = Path(__file__).with_name("common.cuh")
# CuPy's cache of compiled kernels does not look inside included files.
COMPILE_OPTIONS = (
    "--std=c++17",
    f"-I{COMMON.parent}",
    f"-DCOMMON_VERSION=0x{hashlib.sha256(COMMON.read_bytes()).hexdigest()[:8]}",
)

Record = NDArray[np.void]


@dataclass(frozen=True, eq=False)
class Program:
    """A .cu file. Each of its kernels takes one `Job`."""

    path: Path
    kernels: tuple[str, ...]
    layout: np.dtype[np.void]
    """CuPy passes a record's bytes unchecked, so this mirrors the struct field for field."""

    @classmethod
    def beside(cls, launcher: str, kernels: tuple[str, ...], fields: list[Any]) -> "Program":
        return cls(Path(launcher).with_suffix(".cu"), kernels, np.dtype(fields, align=True))

    @cached_property
    def source(self) -> str:
        return self.path.read_text()

    def job(self, **fields: object) -> Record:
        unset = self._zeros
        return np.array(tuple(fields.get(name, zero) for name, zero in unset.items()), self.layout)

    @cached_property
    def _zeros(self) -> dict[str, object]:
        return dict(zip(self.layout.names or (), np.zeros((), self.layout).item(), strict=True))


class Buffer(Protocol):
    """It may be dropped with work on it still queued: only later work can reuse its memory."""

    @property
    def ptr(self) -> int: ...


class Queue(Protocol):
    """A device's memory, and an ordered queue of work on it."""

    def allocate(self, nbytes: int) -> Buffer:
        """Whole 16-byte words, aligned."""

    def upload(self, array: NDArray[Any]) -> Buffer:
        """A packed copy. The caller may change or drop `array` as soon as this returns."""

    def resident(self, key: Hashable, make: Callable[[], NDArray[Any]]) -> Buffer:
        """A table that stays on the device for later jobs."""

    def launch(self, kernel: str, threads: int, job: Record) -> None: ...

    def download(self, *parts: tuple[int, NDArray[Any]]) -> None:
        """Waits for all the work so far, and fills each array from its address."""

    def download_spaced(self, address: int, step: int, array: NDArray[Any]) -> None:
        """The same, for one array whose rows lie `step` bytes apart on the device."""


def blocks_for(threads: int) -> int:
    if threads >= 2**31 - BLOCK_THREADS:
        raise DeviceMemoryError(f"{threads} threads are more than one launch can index")
    return -(-threads // BLOCK_THREADS)


@dataclass(frozen=True, eq=False)
class DeviceImage:
    """HxWxC bytes on a device."""

    owner: object
    address: int
    shape: tuple[int, ...]
    strides: tuple[int, ...]

    @classmethod
    def within(cls, buffer: Buffer, shape: Sequence[int]) -> "DeviceImage":
        """Packed."""
        return cls(buffer, buffer.ptr, tuple(shape), (shape[1] * shape[2], shape[2], 1))

    @classmethod
    def empty(cls, queue: Queue, shape: Sequence[int]) -> "DeviceImage":
        return cls.within(queue.allocate(math.prod(shape)), shape)

    @classmethod
    def of(cls, queue: Queue, image: "Image") -> "DeviceImage":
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
        address = self.address + rows.start * self.strides[0] + columns.start * self.strides[1]
        return replace(self, address=address, shape=(len(rows), len(columns), self.shape[2]))


Image = Pixels | DeviceImage


def download(queue: Queue, images: Sequence[DeviceImage]) -> list[Pixels]:
    """With one wait. The images may be cropped, but their pixels are packed."""
    spans = [
        np.empty((image.shape[0] - 1) * image.strides[0] + math.prod(image.shape[1:]), np.uint8)
        for image in images
    ]
    queue.download(*((image.address, span) for image, span in zip(images, spans, strict=True)))
    return [
        np.ndarray(image.shape, np.uint8, span, strides=image.strides)
        for image, span in zip(images, spans, strict=True)
    ]
