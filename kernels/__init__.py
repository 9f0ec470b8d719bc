"""Image resizing on arrays, with the same pixels from CUDA, SIMD C and NumPy."""

from kernels.arrays import resize
from kernels.axis import ALIGNMENTS
from kernels.errors import BackendUnavailableError, DeviceError, InvalidArgumentError, KernelError
from kernels.filters import METHODS
from kernels.selection import BACKENDS

__all__ = [
    "ALIGNMENTS",
    "BACKENDS",
    "METHODS",
    "BackendUnavailableError",
    "DeviceError",
    "InvalidArgumentError",
    "KernelError",
    "resize",
]
