"""Image resizing on arrays, with the same pixels from CUDA, SIMD C and NumPy."""

from kernels.arrays import resize
from kernels.dispatch.selection import BACKENDS
from kernels.errors import BackendUnavailableError, DeviceError, InvalidArgumentError, KernelError
from kernels.resample.axis import ALIGNMENTS
from kernels.resample.filters import METHODS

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
