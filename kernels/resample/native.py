"""The C backend, which uses AVX2 where the processor has it, and portable C elsewhere."""

from collections.abc import Sequence
from importlib import import_module

import numpy as np

from kernels.errors import BackendUnavailableError
from kernels.resample.plan import Plan
from kernels.samples import FROM_LINEAR, TO_LINEAR, Pixels


class NativeBackend:
    name = "native"

    def __init__(self, instruction_set: str | None = None) -> None:
        try:
            self._extension = import_module("kernels.resample._resample")
        except ImportError as error:
            raise BackendUnavailableError(
                f"the C extension was not built ({error}); "
                "install a C compiler and Python's headers, then reinstall fourtap"
            ) from error
        self.instruction_sets: tuple[str, ...] = self._extension.instruction_sets()
        """The instruction sets that this processor runs, the fastest first."""
        self.detail = instruction_set or self.instruction_sets[0]

    def run(self, pixels: Pixels, plans: Sequence[Plan]) -> list[Pixels]:
        if not (
            pixels.flags.c_contiguous or (pixels[0].flags.c_contiguous and pixels.strides[0] >= 0)
        ):
            pixels = np.ascontiguousarray(pixels)
        return [self._execute(plan, plan.window(pixels)) for plan in plans]

    def _execute(self, plan: Plan, source: Pixels) -> Pixels:
        result = np.empty(plan.shape, np.uint8)
        light = (TO_LINEAR, FROM_LINEAR) if plan.linear else None
        self._extension.resample(self.detail, source, result, *plan.tables, light)
        return result
