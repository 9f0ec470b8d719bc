"""Image resizing on arrays, with the same pixels from CUDA, SIMD C and NumPy."""

from kernels.arrays import resize
from kernels.errors import BackendUnavailableError, DeviceError, InvalidArgumentError, KernelError
from kernels.resample.axis import ALIGNMENTS
from kernels.resample.filters import METHODS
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
