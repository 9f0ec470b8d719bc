"""The GPU backend. CuPy is imported only once a device is known to be there."""

import logging
import os
import tempfile
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from kernels.errors import BackendUnavailableError, GpuRejectedError

if TYPE_CHECKING:
    from kernels.device.gpu import CudaBackend

_INSTALL = "install fourtap's cuda12 extra (driver 525 or later) or cuda13 (580 or later)"
_DRIVER_FILE = Path("/dev/nvidiactl")
# WSL2 has this device for a GPU of any maker, and this library only with NVIDIA's driver.
_WSL_DEVICE, _WSL_LIBRARY = Path("/dev/dxg"), Path("/usr/lib/wsl/lib/libcuda.so.1")
_NO_DEVICE = 100
# These are keyed by CUDA's error codes.
_ADVICE = {
    2: "free some of the GPU's memory, which other programs have filled",
    46: "another process has the GPU in exclusive mode; stop it, or change the compute mode",
    **dict.fromkeys((35, 222), f"the driver is too old for this CUDA; update it, or {_INSTALL}"),
    209: "this CUDA does not support the GPU; an older one needs the cuda12 extra",
    802: "a daemon that the driver needs, such as NVIDIA Fabric Manager, is not running; start it",
    803: "the display driver and the CUDA driver do not match; reboot after a driver update, and "
    "take any CUDA compatibility library off the library path",
}


def open_cuda(worker: int = 0, workers: int = 1, owns_threads: bool = False) -> "CudaBackend":
    """Open the GPU that falls to one of `workers` processes, which take the GPUs in turn."""
    devices = count_devices()
    device = worker % devices
    _ensure_writable_cache()
    _announce_compiling()
    try:
        from kernels.device.gpu import CudaBackend

        return CudaBackend(
            device, len(range(device, max(workers, worker + 1), devices)), owns_threads
        )
    except Exception as error:  # CuPy's loader, NVRTC and the driver share no base class.
        raise GpuRejectedError(
            f"the kernels could not be compiled and loaded ({_one_line(error)}); "
            f"{_advice(error, _compiling_advice())}"
        ) from error


def count_devices() -> int:
    has_driver = _DRIVER_FILE.exists() or (_WSL_DEVICE.exists() and _WSL_LIBRARY.exists())
    try:
        # This is much lighter than `import cupy`, which a machine with no GPU never needs.
        from cupy_backends.cuda.api import runtime
    except ImportError as error:
        if not has_driver:
            raise BackendUnavailableError(
                "no NVIDIA GPU was found; to use one, install its driver and CuPy, which is "
                "fourtap's cuda12 or cuda13 extra"
            ) from error
        raise GpuRejectedError(f"CuPy is not installed ({_one_line(error)}); {_INSTALL}") from error
    advice = "install the driver, and in Docker pass --gpus all"
    try:
        devices = int(runtime.getDeviceCount())
    except RuntimeError as error:
        cause = f"no usable NVIDIA GPU and driver ({_one_line(error)})"
        # In a container under WSL2 the library lies elsewhere. There, CuPy shows what is wanted.
        if has_driver or (_WSL_DEVICE.exists() and getattr(error, "status", 0) != _NO_DEVICE):
            raise GpuRejectedError(f"{cause}; {_advice(error, advice)}") from error
        raise BackendUnavailableError(f"{cause}; {advice}") from error
    if devices == 0:
        raise BackendUnavailableError(f"no usable NVIDIA GPU and driver (no devices); {advice}")
    return devices


def _advice(error: BaseException, otherwise: str) -> str:
    status = getattr(error, "status", None) or getattr(error.__cause__, "status", 0)
    return _ADVICE.get(status or 0, otherwise)


def _compiling_advice() -> str:
    try:
        tempfile.TemporaryDirectory().cleanup()
    except OSError:
        return "CuPy's compiler needs a writable temporary folder; set TMPDIR, or mount one at /tmp"
    return _INSTALL


@cache
def _announce_compiling() -> None:
    logging.getLogger("fourtap.kernels").info(
        "Compiling the GPU kernels. This takes some seconds, unless CuPy has them in its cache."
    )


def _ensure_writable_cache() -> None:
    """Give CuPy a cache folder that it can write, as importing it fails under a read-only home."""
    try:
        default = os.path.expanduser("~/.cupy/kernel_cache")
        folder = Path(os.environ.get("CUPY_CACHE_DIR", default))
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        try:
            os.environ["CUPY_CACHE_DIR"] = tempfile.mkdtemp(prefix="fourtap-cupy-")
        except OSError as error:
            raise GpuRejectedError(
                "CuPy has no writable folder for its compiled kernels; "
                "set CUPY_CACHE_DIR to one, or mount a writable /tmp"
            ) from error


def _one_line(error: Exception) -> str:
    return " ".join(str(error).split())[:300]
