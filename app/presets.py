"""Layers of parameters: a request's own, then its preset's, then the defaults for links."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from app.errors import ParameterError, quoted
from app.imaging.formats import OUTPUT_FORMATS
from app.imaging.layout import round_half_up
from app.imaging.options import MAX_SIDE, Options, Size
from app.parameters import (
    FOR_LINKS,
    MANY_SIZES,
    ONE_SIZE,
    Pairs,
    Parameter,
    query_pairs,
    read_values,
)

Values = Mapping[str, Any]

PRESET_NAME = re.compile(r"[a-z0-9][a-z0-9_.-]{0,63}")

_SIDES = "width", "height"
_MIN_QUALITY_FOR_SOURCE = 40


@dataclass(frozen=True, eq=False)
class Layers:
    """What a request may inherit. It never changes, so it may be part of a cache's key."""

    presets: Mapping[str, Values] = field(default_factory=dict)
    defaults: Values = field(default_factory=dict)


_NOTHING = Layers()


def read_layer(query: str) -> Values:
    """Parse a preset or the defaults, or raise ParameterError."""
    pairs = query_pairs(query.strip().removeprefix("?"))
    # A request may end in a cache buster, but here a name with no value is a mistake.
    values = read_values([(name, text or "true") for name, text in pairs], ONE_SIZE | MANY_SIZES)
    if "preset" in values:
        raise ParameterError("preset cannot be used here.")
    if conflict := _conflict(values):
        raise ParameterError(conflict)
    return values


def resolve_values(
    pairs: Pairs, table: Mapping[str, Parameter], layers: Layers = _NOTHING
) -> dict[str, Any]:
    """Add the values of a preset or of the defaults, unless the request conflicts with them."""
    values = read_values(pairs, table)
    name = values.pop("preset", None)
    if name is not None and name not in layers.presets:
        known = f"The presets are {', '.join(layers.presets)}." if layers.presets else ""
        advice = known or "Define it in FOURTAP_PRESETS."
        raise ParameterError(f"There is no preset {quoted(name)}. {advice}")
    for layer in (layers.presets.get(name, {}), layers.defaults):
        for key, value in layer.items():
            if key in table and not _conflict({key: value, **values}):
                values.setdefault(key, value)
    return values


def read_options(
    pairs: Pairs, table: Mapping[str, Parameter], layers: Layers = _NOTHING
) -> Options:
    values = resolve_values(pairs, table, layers)
    if "sizes" in table and "sizes" not in values:
        raise ParameterError(f"sizes is required: {table['sizes'].expected}.")
    return options_from(values)


def options_from(values: dict[str, Any]) -> Options:
    if conflict := _conflict(values):
        raise ParameterError(conflict)
    for name in FOR_LINKS:
        values.pop(name, None)
    if values.get("palette") == "source":
        values |= {"palette": None, "keeps_palette": True}
    if values.get("max_bytes") == "source":
        values |= {"max_bytes": None, "keeps_size": True, "min_quality": _MIN_QUALITY_FOR_SOURCE}
    sizes, dpr = values.pop("sizes", None) or (_one_size(values),), values.pop("dpr", 1)
    if "padding" in values:
        values["padding"] = tuple(round_half_up(side * dpr) for side in values["padding"])
    return Options(tuple(_multiplied(size, dpr) for size in sizes), **values)


def _conflict(values: Values) -> str | None:
    format = OUTPUT_FORMATS.get(values.get("format", ""))
    if values.get("animated") and format and not format.animates:
        *others, last = sorted(name for name, each in OUTPUT_FORMATS.items() if each.animates)
        choices = f"{', '.join(others)} or {last}"
        return f"animated needs format {choices}; {format.name} holds only a still."
    if "scale" in values and values.keys() & _SIDES:
        return "scale stands in place of width and height. Give one or the other."
    return None


def _one_size(values: dict[str, Any]) -> Size:
    size = Size(*(values.pop(name, None) for name in (*_SIDES, "scale")))
    if size != Size():
        return size
    if "format" not in values:
        raise ParameterError("No size is given. Give width, height or scale, such as width=320.")
    return Size(scale=Fraction(1))


def _multiplied(size: Size, dpr: Fraction) -> Size:
    if dpr == 1:
        return size
    width, height = (side and round_half_up(side * dpr) for side in (size.width, size.height))
    if max(width or 0, height or 0) > MAX_SIDE:
        raise ParameterError(f"A side times dpr must be at most {MAX_SIDE} pixels.")
    return Size(width, height, size.scale, name=str(size))
