"""What an executor of plans looks like."""

from collections.abc import Sequence
from typing import Protocol

from kernels.resample.plan import Plan
from kernels.samples import Pixels


class Backend(Protocol):
    name: str
    detail: str
    """The instruction set or the device."""

    def run(self, pixels: Pixels, plans: Sequence[Plan]) -> list[Pixels]:
        """Gives one new HxWxC array for each plan, from one HxWxC source. Safe across threads."""
