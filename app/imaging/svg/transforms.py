"""Turns CSS transforms into SVG's own, and finds by how much a transform scales."""

import math
import re
from collections.abc import Callable
from contextlib import suppress
from xml.etree.ElementTree import Element

from app.imaging.svg import values
from app.imaging.svg.properties import Style

Box = tuple[float, float, float, float]
"""The left, top, width and height."""

Matrix = tuple[float, float, float, float]
"""The a, b, c and d of SVG's `matrix()`, which leave out the translation."""

_DEGREES = {"deg": 1, "": 1, "rad": 180 / math.pi, "grad": 0.9, "turn": 360}
_EDGES = {"left": "0%", "top": "0%", "center": "50%", "right": "100%", "bottom": "100%"}
_PROPERTIES = "translate", "rotate", "scale", "transform"
_CALL = re.compile(r"([a-zA-Z3]{1,12})\s*\(([^()]*)\)")


def move_to_attribute(
    element: Element,
    style: Style,
    view: Box,
    bounds: Callable[[Element], Box | None],
    default_origin: str = "0 0",
) -> None:
    """Replace the transform properties in `style` with the element's `transform` attribute."""
    fits_shape = style.pop("transform-box", "") in ("fill-box", "content-box", "stroke-box")
    has_css = any(name in style for name in _PROPERTIES)
    has_origin = fits_shape or "transform-origin" in style or default_origin != "0 0"
    if not (has_css or (has_origin and element.get("transform"))):
        return
    attribute = element.attrib.pop("transform", "")
    box = (fits_shape and bounds(element)) or (0, 0, *view[2:])
    steps = []
    for name in _PROPERTIES:
        text = style.pop(name, "")
        own = attribute if name == "transform" else ""
        with suppress(ValueError, LookupError):  # An invalid value leaves the attribute in force.
            calls = _CALL.findall(text if name == "transform" else f"{name}({text})" * bool(text))
            if calls or text == "none":
                own = "".join(_step(call.lower(), inside, box) for call, inside in calls)
        steps.append(own)
    origin = style.pop("transform-origin", element.attrib.pop("transform-origin", default_origin))
    x, y = _origin(origin, box)
    element.set("transform", f"translate({x} {y}){''.join(steps)}translate({-x} {-y})")


def _step(name: str, inside: str, box: Box) -> str:
    parts = inside.replace(",", " ").lower().split()
    kind, axis = re.sub(r"(3d|[xyz])$", "", name) if name != "matrix" else name, name[-1]
    if kind == "translate":
        parts = {"y": ["0", *parts], "z": ["0"]}.get(axis, parts)
        x, y = (
            values.length(part, side) for part, side in zip([*parts, "0"], box[2:], strict=False)
        )
        if x is None or y is None:
            raise ValueError(inside)
        return f"translate({x} {y})"
    if kind == "scale":
        x, y, *_ = [float(p[:-1]) / 100 if p.endswith("%") else float(p) for p in parts] * 2
        return "scale({} {})".format(*{"x": (x, 1), "y": (1, y), "z": (1, 1)}.get(axis, (x, y)))
    if kind == "rotate" and name != "rotate3d":
        angle = _degrees(parts[0])
        flat = math.cos(math.radians(angle))  # With no perspective, a turn in depth only narrows.
        return {"x": f"scale(1 {flat})", "y": f"scale({flat} 1)"}.get(axis, f"rotate({angle})")
    if kind == "skew":
        angles = ["0", *parts] if axis == "y" else [*parts, "0"]
        x, y = (math.tan(math.radians(_degrees(each))) for each in angles[:2])
        return f"matrix(1 {y} {x} 1 0 0)"
    if name == "matrix" and len(parts) == 6:
        return f"matrix({' '.join(str(float(part)) for part in parts)})"
    raise ValueError(name)


def _degrees(text: str) -> float:
    number = text.rstrip("degratun")
    return float(number) * _DEGREES[text[len(number) :]]


def _origin(text: str, box: Box) -> tuple[float, float]:
    x, y, *_ = *text.lower().split(), "center", "center"
    if x in ("top", "bottom") or y in ("left", "right"):
        x, y = y, x
    left, top, width, height = box
    across, down = values.length(_EDGES.get(x, x), width), values.length(_EDGES.get(y, y), height)
    return left + (across or 0), top + (down or 0)


def followed_by(outer: Matrix, attribute: str) -> Matrix:
    """Return the matrix inside an element that has this `transform` attribute."""
    for name, inside in _CALL.findall(attribute):
        found = [each for each in values.numbers(inside) if math.isfinite(each)] or [1]
        angle = math.radians(found[0])
        a, b, c, d, *_ = {
            "matrix": (*found, 0, 0, 1),
            "scale": (found[0], 0, 0, found[-1]),
            "rotate": (math.cos(angle), math.sin(angle), -math.sin(angle), math.cos(angle)),
            "skewX": (1, 0, math.tan(angle), 1),
            "skewY": (1, math.tan(angle), 0, 1),
        }.get(name, (1, 0, 0, 1))
        p, q, r, s = outer
        outer = p * a + r * b, q * a + s * b, p * c + r * d, q * c + s * d
    return outer


def scaled(matrix: Matrix, x: float, y: float) -> Matrix:
    return matrix[0] * x, matrix[1] * x, matrix[2] * y, matrix[3] * y


def view_box(element: Element) -> Box | None:
    match values.numbers(element.get("viewBox", "")):
        case [left, top, width, height] if min(width, height) > 0:
            return left, top, width, height
    return None
