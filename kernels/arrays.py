"""Implements `kernels.resize`, which checks its arguments, and then plans and runs one resize."""

import operator
from collections.abc import Collection, Mapping, Sequence
from fractions import Fraction
from functools import cache, lru_cache
from typing import Any

import numpy as np

from kernels.device.arrays import resize_on_device
from kernels.dispatch.dispatcher import Dispatcher
from kernels.dispatch.selection import Backends, open_backend
from kernels.errors import InvalidArgumentError
from kernels.resample.axis import ALIGNMENTS, Axis
from kernels.resample.filters import METHODS
from kernels.resample.plan import Plan, build_plan
from kernels.samples import Pixels

_Box = tuple[Fraction | int, ...]

_BYTES = np.dtype(np.uint8)
_automatic = cache(Backends)
_named = cache(open_backend)


def resize(
    pixels: Any,
    size: tuple[int, int],
    method: str = "triangle",
    align: str = "center",
    backend: str = "auto",
    *,
    alpha: bool = True,
    linear: bool = False,
    box: Sequence[float | Fraction] | None = None,
) -> Any:
    """Scale a uint8 array of shape HxW or HxWxC (C = 1 to 4) to `size`, as (width, height).

    With 2 or 4 channels the last is straight alpha, unless `alpha` is false. `linear` blends sRGB
    colour in linear light. `box` is the source region (left, top, right, bottom), which may be
    fractional. With `backend="auto"`, the CPU takes over from a GPU that fails.

    An array on a GPU, which is any with `__cuda_array_interface__`, gives a CuPy array.
    """
    interface = getattr(pixels, "__cuda_array_interface__", None)
    shape = _checked_shape(pixels, interface)
    plan = _plan(
        shape,
        _checked_size(size),
        method,
        align,
        bool(alpha),
        bool(linear),
        _checked_box(shape, box),
    )
    if interface:
        _check_choice("for an array on a GPU, backend", backend, ("auto", "cuda"))
        result = resize_on_device(pixels, interface, plan)
    else:
        result = _resize_on_host(pixels if len(shape) == 3 else pixels[:, :, None], plan, backend)
    return result if len(shape) == 3 else result.reshape(plan.shape[:2])


# Callers resize many frames of one size, and planning would cost more than a small resize.
@lru_cache(1)
def _plan(
    shape: tuple[int, ...],
    size: tuple[int, int],
    method: str,
    align: str,
    alpha: bool,
    linear: bool,
    box: _Box,
) -> Plan:
    _check_choice("method", method, METHODS)
    _check_choice("align", align, ALIGNMENTS)
    (left, top, right, bottom), (rows, columns, channels, *_) = box, (*shape, 1)
    x, y = Axis(columns, size[0], left, right - left), Axis(rows, size[1], top, bottom - top)
    return build_plan(x, y, channels, method, align, alpha, linear)


def _resize_on_host(source: Pixels, plan: Plan, backend: str) -> Pixels:
    if backend != "auto":
        return _named(backend).run(source, [plan])[0]
    dispatcher = Dispatcher(_automatic())
    (result,) = dispatcher.with_fallback(
        lambda: iter(dispatcher.on_host(dispatcher.resize(source, [plan])))
    )
    return result


def _checked_shape(pixels: Any, interface: Mapping[str, Any] | None) -> tuple[int, ...]:
    if interface:
        kind, shape = np.dtype(interface["typestr"]), tuple(interface["shape"])
    else:
        kind, shape = getattr(pixels, "dtype", type(pixels)), getattr(pixels, "shape", ())
    if not (interface or isinstance(pixels, np.ndarray)) or kind != _BYTES:
        name = getattr(kind, "__name__", kind)
        raise InvalidArgumentError(
            f"pixels must be a NumPy array of uint8, or one on a GPU; got {name}"
        )
    if len(shape) not in (2, 3) or 0 in shape or (*shape, 1)[2] > 4:
        raise InvalidArgumentError(
            f"pixels must be HxW or HxWxC with 1 to 4 channels, and not empty; got {shape}"
        )
    return shape


def _check_choice(name: str, value: str, choices: Collection[str]) -> None:
    if value not in choices:
        raise InvalidArgumentError(f"{name} must be one of {', '.join(choices)}; got {value!r}")


def _checked_size(size: tuple[int, int]) -> tuple[int, int]:
    try:
        width, height = map(operator.index, size)
    except (TypeError, ValueError):
        width = height = 0
    if width < 1 or height < 1:
        raise InvalidArgumentError(f"size must be two positive integers; got {size!r}")
    return width, height


def _checked_box(shape: Sequence[int], box: Sequence[float | Fraction] | None) -> _Box:
    rows, columns = shape[:2]
    if box is None:
        return 0, 0, columns, rows
    if len(box) != 4 or not (0 <= box[0] < box[2] <= columns and 0 <= box[1] < box[3] <= rows):
        raise InvalidArgumentError(
            f"box must be (left, top, right, bottom) within {columns}x{rows}; got {box!r}"
        )
    # Going through text makes 0.1 mean a tenth, and accepts NumPy's scalars.
    return tuple(Fraction(str(edge)) for edge in box)
