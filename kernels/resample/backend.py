"""The interface of a backend, which executes resampling plans."""

from collections.abc import Sequence
from typing import Protocol

from kernels.resample.plan import Plan
from kernels.samples import Pixels


class Backend(Protocol):
    name: str
    detail: str
    """The instruction set or the device."""

    def run(self, pixels: Pixels, plans: Sequence[Plan]) -> list[Pixels]:
        """Return a new HxWxC array for each plan, from one HxWxC source. This is thread-safe."""
