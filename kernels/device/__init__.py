"""The GPU backend. CuPy is imported only once a device is known to be there."""

import os
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

from kernels.errors import BackendUnavailableError

if TYPE_CHECKING:
    from kernels.device.gpu import CudaBackend

_INSTALL = "install fourtap's cuda12 extra (driver 525 or later) or cuda13 (580 or later)"


def open_cuda(worker: int = 0, workers: int = 1, owns_threads: bool = False) -> "CudaBackend":
    """Open the GPU that falls to one of `workers` processes, which take the GPUs in turn."""
    devices = count_devices()
    device = worker % devices
    try:
        _ensure_writable_cache()
        from kernels.device.gpu import CudaBackend

        return CudaBackend(
            device, len(range(device, max(workers, worker + 1), devices)), owns_threads
        )
    except Exception as error:  # CuPy's loader, NVRTC and the driver share no base class.
        raise BackendUnavailableError(
            f"the kernels could not be compiled and loaded ({_one_line(error)}); {_INSTALL}"
        ) from error


def count_devices() -> int:
    try:
        # This is much lighter than `import cupy`, which a machine with no GPU never needs.
        from cupy_backends.cuda.api import runtime
    except ImportError as error:
        raise BackendUnavailableError(
            f"CuPy is not installed ({_one_line(error)}); {_INSTALL}"
        ) from error
    try:
        devices, problem = int(runtime.getDeviceCount()), "no devices"
    except RuntimeError as error:
        devices, problem = 0, _one_line(error)
    if devices == 0:
        raise BackendUnavailableError(
            f"no usable NVIDIA GPU and driver ({problem}); "
            "install the driver, and in Docker pass --gpus all"
        )
    return devices


def _ensure_writable_cache() -> None:
    """Give CuPy a cache folder that it can write, as importing it fails under a read-only home."""
    try:
        default = os.path.expanduser("~/.cupy/kernel_cache")
        folder = Path(os.environ.get("CUPY_CACHE_DIR", default))
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        os.environ["CUPY_CACHE_DIR"] = tempfile.mkdtemp(prefix="fourtap-cupy-")


def _one_line(error: Exception) -> str:
    return " ".join(str(error).split())[:300]
