"""Describes one resize as integer tables. Backends only multiply, add and shift, so they agree."""

import threading
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from cachetools import LRUCache, cached
from numpy.typing import NDArray

from kernels.resample.axis import Axis, real_weights
from kernels.resample.filters import METHODS, Gaussian, Pick
from kernels.resample.taps import WIDE_PRECISION, Taps, Weights
from kernels.samples import FRACTION_BITS, WHITE, Pixels

CACHE_BYTES = 8 << 20

# With the final rounding's half level, this keeps a result within one level.
_ERROR_ALLOWANCE = 0.45
# On AVX2, a horizontal tap costs this much more, as it has to gather its samples.
_HORIZONTAL_COST = 2.5
_NARROWEST_STRIP = 64  # This equals the floor of `strip_width` in resample.h.


@dataclass(frozen=True, eq=False)
class Plan:
    horizontal: Taps
    vertical: Taps
    channels: int
    vertical_first: bool
    copies: bool
    """Pixels are copied whole; weights and the fields below play no part."""
    alpha: bool
    """The last channel is straight alpha, and weighs the others."""
    linear: bool
    """Colour is blended in linear light."""
    narrow: bool
    """Samples and weights fit 16 bits and sums fit 32. Otherwise they need 32 and 64."""

    @cached_property
    def tables(self) -> tuple[tuple[Any, ...], ...]:
        """The tables and flags in the form that the C takes."""
        taps = ((each.first, each.weights, each.shift) for each in (self.horizontal, self.vertical))
        return *taps, (self.vertical_first, self.copies, self.alpha, self.narrow)

    @cached_property
    def shape(self) -> tuple[int, int, int]:
        return self.vertical.target, self.horizontal.target, self.channels

    @property
    def nbytes(self) -> int:
        objects = 2048  # This keeps tiny plans from piling up uncounted.
        tables = (self.horizontal, self.vertical)
        return objects + sum(table.first.nbytes + table.weights.nbytes for table in tables)

    @cached_property
    def work(self) -> int:
        """The approximate number of multiplications, with two more for each sample written."""
        early, late = (self.vertical, self.horizontal)[:: 1 if self.vertical_first else -1]
        lines = min(late.stop - late.start, late.target * late.count)
        taps = early.target * (lines * (early.count + 2) + late.target * (late.count + 2))
        return taps * self.channels * (1 if self.narrow else 3)

    def window(self, pixels: Pixels) -> Pixels:
        """Return the part of the source that the tables index."""
        rows, columns = self.vertical, self.horizontal
        return pixels[rows.start : rows.stop, columns.start : columns.stop]

    def rows_read(self) -> NDArray[np.int32]:
        down = self.vertical
        return np.asarray(down.start + down.first[:, None] + np.arange(down.count), np.int32)

    def for_rows(self, kept: NDArray[np.int32]) -> "Plan":
        """Return the same plan for a source that has only those rows, in order."""
        down = self.vertical
        first = np.searchsorted(kept, down.start + down.first).astype(np.int32)
        if not np.array_equal(
            kept[first + down.count - 1], down.start + down.first + down.count - 1
        ):
            raise ValueError("a row that the plan reads is missing")
        return replace(self, vertical=replace(down, start=0, stop=len(kept), first=first))

    def transposed(self) -> "Plan":
        """Return the plan that gives this one's result, transposed, from the transposed source."""
        return replace(
            self,
            horizontal=self.vertical,
            vertical=self.horizontal,
            vertical_first=not self.vertical_first,
        )


@cached(LRUCache(CACHE_BYTES, getsizeof=lambda plan: plan.nbytes), lock=threading.Lock())
def build_plan(
    x: Axis,
    y: Axis,
    channels: int,
    method: str | Gaussian = "triangle",
    align: str = "center",
    alpha: bool = True,
    linear: bool = False,
) -> Plan:
    if isinstance(method, str) and x.only_moves_pixels and y.only_moves_pixels:
        method = "nearest"  # Copying also keeps the colour under transparent pixels.
    copies = isinstance(method, str) and isinstance(METHODS[method], Pick)
    alpha = alpha and channels in (2, 4) and not copies
    linear = linear and not copies

    x_weights, y_weights = (Weights(*real_weights(axis, method, align)) for axis in (x, y))
    # The C works in strips of columns, and a vertical first pass would repeat the columns that
    # neighbouring strips share. Under a wide blur, that is most of them.
    is_wide_blur = isinstance(method, Gaussian) and 2 * method.radius > _NARROWEST_STRIP
    vertical_first = not is_wide_blur and _vertical_first(x, x_weights.count, y, y_weights.count)
    early, late = (y_weights, x_weights) if vertical_first else (x_weights, y_weights)
    narrow = None if linear else _narrow_precisions(early, late, alpha, is_wide_blur)
    precisions = narrow or (WIDE_PRECISION, WIDE_PRECISION)
    x_bits, y_bits = precisions[::-1] if vertical_first else precisions
    # Plain bytes gain their fraction bits in the first pass; other samples start with 16 or more.
    gained = 0 if alpha or linear else FRACTION_BITS
    x_shift, y_shift = (x_bits, y_bits - gained) if vertical_first else (x_bits - gained, y_bits)

    return Plan(
        x_weights.tabulate(x_bits, x_shift, x.source, x.mirrored),
        y_weights.tabulate(y_bits, y_shift, y.source, y.mirrored),
        channels=channels,
        vertical_first=vertical_first,
        copies=copies,
        alpha=alpha,
        linear=linear,
        narrow=narrow is not None,
    )


def _vertical_first(x: Axis, x_taps: int, y: Axis, y_taps: int) -> bool:
    """Pick the cheaper order. The wrong one makes 60000x1 -> 1x60000 a job of gigabytes."""
    # Each sample written costs about two taps more, for rounding and storing.
    across, down = (x_taps + 2) * _HORIZONTAL_COST, y_taps + 2
    rows_read = min(float(y.span), y.target * y_taps)
    vertical_first = y.target * (float(x.span) * down + x.target * across)
    horizontal_first = x.target * (rows_read * across + y.target * down)
    return vertical_first <= horizontal_first


def _narrow_precisions(
    early: Weights, late: Weights, alpha: bool, is_wide_blur: bool
) -> tuple[int, int] | None:
    """Return both passes' precisions if 16 bits keep the pixel promises, or else None."""
    overshoot = early.gain
    if alpha:
        # Colour times alpha fills 16 bits. Clipping its overshoot would shift the colour.
        if early.has_negative_lobes or late.has_negative_lobes:
            return None
        peaks = 32768.0, 32768.0
    else:
        peaks = 255.0, WHITE * overshoot
        if peaks[1] * late.gain > 2 * 32767 - WHITE:
            return None
    early_bits = early.narrow_precision(peaks[0])
    # A wide blur needs every bit. Its weights are positive, so its sums need almost no margin.
    late_bits = late.narrow_precision(peaks[1], margin=0.001 if is_wide_blur else 0.01)
    error = early.worst_error(early_bits) * late.gain
    error += late.worst_error(late_bits) * overshoot
    # Dividing by a faint alpha magnifies the error in its colour.
    allowance = _ERROR_ALLOWANCE / 4 if alpha else _ERROR_ALLOWANCE
    return (early_bits, late_bits) if error <= allowance else None
