"""The C backend, which uses AVX2 where the processor has it, and portable C elsewhere."""

from collections.abc import Sequence
from importlib import import_module

import numpy as np

from kernels import parallel
from kernels.bands import bands
from kernels.errors import BackendUnavailableError
from kernels.resample.plan import Plan
from kernels.samples import FROM_LINEAR, TO_LINEAR, Pixels

# A piece takes from a fifth of a millisecond to two.
MIN_PIECE_WORK, MAX_PIECE_WORK = 4_000_000, 32_000_000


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
        if plan.work < 2 * MIN_PIECE_WORK or (count := _band_count(plan)) == 1:
            self._extension.resample(self.detail, source, result, *plan.tables, light)
            return result
        across, (first, weights, shift), flags = plan.tables

        def resample_band(rows: slice) -> None:
            down = first[rows], weights[rows], shift
            self._extension.resample(self.detail, source, result[rows], across, down, flags, light)

        list(parallel.map_pieces(resample_band, bands(1, len(result), -(-len(result) // count))))
        return result


def _band_count(plan: Plan) -> int:
    count, down = parallel.piece_count(plan.work, MIN_PIECE_WORK, MAX_PIECE_WORK), plan.vertical
    if plan.vertical_first:
        return count
    # A horizontal first pass repeats the source rows that two bands share.
    return max(1, min(count, (down.stop - down.start) // (8 * down.count)))
