"""Sends a helper's reply as JSON, and checks it, as a file may have taken the helper over."""

import json
import math
import traceback
from collections.abc import Callable
from functools import cache
from types import FunctionType, UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

import numpy as np

from app import errors
from app.helpers.shared import Arena
from kernels.samples import Pixels

_MAX_BYTES = 256 << 10
_MAX_MESSAGE_LENGTH = 8000
_REFUSALS = {
    kind.code: kind
    for kind in (
        errors.DamagedImageError,
        errors.InputTooLargeError,
        errors.OutOfMemoryError,
        errors.OutputTooLargeError,
        errors.ParameterError,
        errors.UnsupportedImageError,
    )
}


def packed(value: object, arena: Arena) -> bytes:
    def place(item: object) -> object:
        if isinstance(item, bytes):
            return {"bytes": [arena.put(item), len(item)]}
        if isinstance(item, np.ndarray) and item.dtype == np.uint8:
            return {"array": [arena.put(item), *item.shape]}
        if isinstance(item, np.generic):
            return item.item()
        raise TypeError(f"{type(item)} cannot leave a helper")

    return json.dumps(value, default=place).encode()


def unpacked(
    arena: Arena, start: int, length: int, max_bytes: int, note: Callable[[Pixels, int], None]
) -> Any:
    """Parse a reply, or raise ValueError. `note` is called with each array and its end."""

    def find(place: dict[str, list[int]]) -> bytes | Pixels:
        nonlocal max_bytes
        ((kind, numbers),) = place.items()
        at, *shape = conformed(numbers, tuple[int, ...])
        array = arena.array(at, shape)
        if (max_bytes := max_bytes - array.nbytes) < 0:
            raise ValueError("a reply is larger than its memory limit")
        if kind == "bytes":
            return array.tobytes()
        note(array, at + array.nbytes)
        return array

    if length > _MAX_BYTES:
        raise ValueError("a reply is too long")
    try:
        return json.loads(arena.array(start, [length]).tobytes(), object_hook=find)
    except RecursionError:
        raise ValueError("a reply is too deep") from None


def described(error: Exception) -> tuple[str, str]:
    if isinstance(error, errors.FourtapError) and error.code in _REFUSALS:
        return error.code, str(error)
    if isinstance(error, MemoryError):
        return "memory", ""
    return "bug", "".join(traceback.format_exception(error))[-_MAX_MESSAGE_LENGTH:]


def error_from(description: object) -> Exception:
    code, words = conformed(description, tuple[str, str])
    if code in _REFUSALS:
        return _REFUSALS[code].with_message(words[:_MAX_MESSAGE_LENGTH])
    return MemoryError() if code == "memory" else RuntimeError(words[:_MAX_MESSAGE_LENGTH])


@cache
def result_type(function: Callable[..., Any], is_stream: bool) -> Any:
    """Return the type that a function declares, or for a stream, the type of its items."""
    hints = _hints(function) if isinstance(function, FunctionType) else {}
    declared = hints.get("return", Any)
    return get_args(declared)[0] if is_stream and declared is not Any else declared


def conformed(value: Any, kind: Any) -> Any:
    """Convert a value to a type, which may be a named tuple, or raise ValueError."""
    origin = get_origin(kind)
    if kind is Any:
        return value
    if kind == Pixels:
        kind = np.ndarray
    elif origin in (Union, UnionType):  # Only a union's first type, or None, can be sent.
        return conformed(value, get_args(kind)[-1 if value is None else 0])
    elif type(value) is list and origin is tuple:
        kinds = get_args(kind)
        kinds = kinds[:1] * len(value) if kinds[-1] is ... else kinds
        return tuple(conformed(*each) for each in zip(value, kinds, strict=True))
    elif type(value) is list and hasattr(kind, "_fields"):
        fields = zip(value, _hints(kind).values(), strict=True)
        return kind(*(conformed(item, field) for item, field in fields))
    is_number = type(value) is int or type(value) is float
    if is_number and not (abs(value) < 1 << 70 and math.isfinite(value)):
        raise ValueError("a reply holds a number out of range")
    if type(value) is kind or (kind is float and is_number):
        return value
    raise ValueError(f"a reply holds {type(value)} in place of {kind}")


_hints = cache(get_type_hints)
