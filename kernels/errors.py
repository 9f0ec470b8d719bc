"""Everything that `kernels` raises on purpose."""


class KernelError(Exception):
    """The base of all the errors of `kernels`."""


class InvalidArgumentError(KernelError, ValueError):
    """The caller's array, size or option cannot be resized."""


class BackendUnavailableError(KernelError, RuntimeError):
    """A backend cannot start here. The message says why and what to install."""


class GpuRejectedError(BackendUnavailableError):
    """The machine has a GPU, but it cannot be used."""


class WrongPixelsError(BackendUnavailableError):
    """A backend runs, but disagrees with the reference."""


class DeviceError(KernelError, RuntimeError):
    """A GPU failed in the middle of a resize."""


class DeviceMemoryError(DeviceError):
    """This resize did not fit in the GPU's memory, although later resizes may."""


class DeviceLostError(DeviceError):
    """The CUDA context is unusable until the process ends."""
