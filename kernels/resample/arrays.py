"""`kernels.resize`: checks the caller's arguments, then plans and runs one resize."""

import operator
from collections.abc import Collection, Sequence
from fractions import Fraction
from functools import cache

import numpy as np

from kernels.errors import InvalidArgumentError
from kernels.resample.axis import ALIGNMENTS, Axis
from kernels.resample.filters import METHODS
from kernels.resample.plan import build_plan
from kernels.samples import Pixels
from kernels.selection import Resizer, open_backend

_automatic = cache(Resizer)
_named = cache(open_backend)


def resize(
    pixels: Pixels,
    size: tuple[int, int],
    method: str = "triangle",
    align: str = "center",
    backend: str = "auto",
    *,
    alpha: bool = True,
    linear: bool = False,
    box: Sequence[float | Fraction] | None = None,
) -> Pixels:
    """Scales a uint8 array of shape HxW or HxWxC (C = 1 to 4) to `size`, as (width, height).

    With 2 or 4 channels the last is straight alpha, unless `alpha` is false. `linear` blends
    sRGB colour in linear light. `box` is the source region (left, top, right, bottom), which
    may be fractional. With `backend="auto"`, the CPU takes over from a GPU that fails.
    """
    source = _with_channel_axis(pixels)
    _check_choice("method", method, METHODS)
    _check_choice("align", align, ALIGNMENTS)
    x, y = _axes(source, size, box)
    plans = [build_plan(x, y, source.shape[2], method, align, alpha, linear)]
    if backend == "auto":
        (result,) = _automatic().run(source, plans).images
    else:
        (result,) = _named(backend).run(source, plans)
    return result if pixels.ndim == 3 else result[:, :, 0]


def _with_channel_axis(pixels: Pixels) -> Pixels:
    if not isinstance(pixels, np.ndarray) or pixels.dtype != np.uint8:
        found = getattr(pixels, "dtype", type(pixels).__name__)
        raise InvalidArgumentError(f"pixels must be a NumPy array of uint8; got {found}")
    source = pixels[:, :, None] if pixels.ndim == 2 else pixels
    if source.ndim != 3 or source.size == 0 or source.shape[2] > 4:
        raise InvalidArgumentError(
            f"pixels must be HxW or HxWxC with 1 to 4 channels, and not empty; got {pixels.shape}"
        )
    return source


def _check_choice(name: str, value: str, choices: Collection[str]) -> None:
    if value not in choices:
        raise InvalidArgumentError(f"{name} must be one of {', '.join(choices)}; got {value!r}")


def _axes(
    source: Pixels, size: tuple[int, int], box: Sequence[float | Fraction] | None
) -> tuple[Axis, Axis]:
    try:
        width, height = map(operator.index, size)
    except (TypeError, ValueError):
        width = height = 0
    if width < 1 or height < 1:
        raise InvalidArgumentError(f"size must be two positive integers; got {size!r}")
    rows, columns = source.shape[:2]
    if box is None:
        return Axis.whole(columns, width), Axis.whole(rows, height)
    if len(box) != 4 or not (0 <= box[0] < box[2] <= columns and 0 <= box[1] < box[3] <= rows):
        raise InvalidArgumentError(
            f"box must be (left, top, right, bottom) within {columns}x{rows}; got {box!r}"
        )
    # Through text, so that 0.1 means a tenth and NumPy's scalars are accepted.
    left, top, right, bottom = (Fraction(str(edge)) for edge in box)
    return Axis(columns, width, left, right - left), Axis(rows, height, top, bottom - top)
