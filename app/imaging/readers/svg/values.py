"""Rewrites CSS values in the older syntax that resvg reads. None means that a value is unusable."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any

import tinycss2
from coloraide import Color

from app.imaging.readers.support import fonts

Tokens = Sequence[Any]

FONT_SIZE = 16
NUMBER = r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"

_PIXELS = {"": 1, "px": 1, "in": 96, "cm": 96 / 2.54, "mm": 96 / 25.4, "pt": 96 / 72, "pc": 16}
_PIXELS |= {"em": FONT_SIZE, "ex": FONT_SIZE / 2, "rem": FONT_SIZE, "q": 96 / 101.6}
_READABLE_UNITS = {"px", "in", "cm", "mm", "pt", "pc", "em", "ex", "deg", "rad", "grad", "turn"}
_NAMED_FONT_SIZES = {"xx-small": 9, "x-small": 10, "small": 13, "medium": FONT_SIZE, "large": 18}
_NAMED_FONT_SIZES |= {"x-large": 24, "xx-large": 32, "xxx-large": 48}
_COLOURS = {"fill", "stroke", "color", "stop-color", "flood-color", "lighting-color"}
_COLOURS |= {"background-color"}
_PAINTS = {"none", "inherit", "context-fill", "context-stroke"}
_FILTERS = "blur brightness contrast drop-shadow grayscale hue-rotate invert opacity saturate sepia"
_PASSED_FUNCTIONS = {"url", "path", *_FILTERS.split()}
_QUOTED_FRAGMENT = re.compile(r'(?i)url\(\s*"(#[\w.:-]+)"\s*\)')
_MAX_SUBSTITUTED_LENGTH, _MAX_SUBSTITUTION_DEPTH = 16 << 10, 16


def length(text: str, whole: float | None = None, em: float = FONT_SIZE) -> float | None:
    """Return a length in CSS pixels. A percentage needs `whole`."""
    match = re.fullmatch(rf"({NUMBER})([a-z]*|%)", text.strip().lower()[:50])
    units = {**_PIXELS, "em": em, "ex": em / 2} | ({} if whole is None else {"%": whole / 100})
    return float(match[1]) * units[match[2]] if match and match[2] in units else None


def numbers(text: str) -> list[float]:
    return [float(each) for each in re.findall(NUMBER, text[:400])]


def tokens_of(text: str) -> list[Any]:
    return _without_space(tinycss2.parse_component_value_list(text, skip_comments=True))


def arguments_of(tokens: Tokens) -> list[list[Any]]:
    """Split tokens at their commas."""
    groups: list[list[Any]] = [[]]
    for token in _without_space(tokens):
        if token == ",":
            groups.append([])
        else:
            groups[-1].append(token)
    return groups


def substituted(text: str, variables: Mapping[str, str], depth: int = 0) -> str | None:
    """Resolve `var()`, and `light-dark()` for a light page."""
    if not re.search(r"(?i)var\(|light-dark\(", text):
        return text
    result = ""
    for token in tinycss2.parse_component_value_list(text, skip_comments=True):
        part = _substituted_call(token, variables, depth) if token.type == "function" else None
        if (part is None and token.type == "function") or len(result) > _MAX_SUBSTITUTED_LENGTH:
            return None
        result += token.serialize() if part is None else part
    return result


def _substituted_call(call: Any, variables: Mapping[str, str], depth: int) -> str | None:
    if depth > _MAX_SUBSTITUTION_DEPTH:
        return None
    comma = call.arguments.index(",") if "," in call.arguments else len(call.arguments)
    first = tinycss2.serialize(call.arguments[:comma]).strip()
    if call.lower_name == "light-dark":
        dark = substituted(tinycss2.serialize(call.arguments[comma + 1 :]), variables, depth + 1)
        return None if dark is None else substituted(first, variables, depth + 1)
    if call.lower_name != "var":
        inside = substituted(tinycss2.serialize(call.arguments), variables, depth + 1)
        return None if inside is None else f"{call.name}({inside})"
    if first in variables or comma == len(call.arguments):
        return variables.get(first)
    return substituted(tinycss2.serialize(call.arguments[comma + 1 :]), variables, depth + 1)


def longhands(name: str, text: str) -> dict[str, str]:
    """Expand the two shorthands that hold what we must rewrite or lay out."""
    if name == "background":
        found = filter(None, map(_colour, tokens_of(text)))
        return {"background-color": next(found, "transparent")}
    if name != "font":
        return {name: text}
    size = rf"{NUMBER}(?:[a-z]+|%)|(?:x+-)?(?:small|large)|medium"
    match = re.match(rf"(?is)((?:[\w-]+\s+){{0,4}}?)({size})(?:\s*/\s*(\S+))?\s+(.+)", text.strip())
    if not match:
        return {}
    words = match[1].lower().split()
    return {
        "font-style": next((w for w in words if w in ("italic", "oblique")), "normal"),
        "font-weight": next((w for w in words if re.match(r"bold|lighter|\d", w)), "normal"),
        "font-size": match[2],
        "line-height": match[3] or "normal",
        "font-family": match[4],
    }


@lru_cache(1024)
def readable(name: str, text: str) -> str | None:
    tokens = tokens_of(text)
    if not tokens or any(token.type == "error" for token in tokens):
        return None
    if name in ("transform", "translate", "rotate", "scale") or tokens == ["inherit"]:
        return text.strip()
    if name == "font-family":
        return _family(tokens)
    if name == "font-size" and (pixels := _NAMED_FONT_SIZES.get(text.strip().lower())):
        return f"{pixels}px"
    if name == "font-weight" and tokens[0].type == "number":
        return str(min(max(round(tokens[0].value / 100), 1), 9) * 100)
    if name in _COLOURS:
        *server, last = tokens
        paint = last.serialize() if _is_url(last) else _colour(last)
        paint = last.lower_value if last.type == "ident" and last.lower_value in _PAINTS else paint
        if paint is None or not all(map(_is_url, server)):
            return None
        return " ".join([*(each.serialize() for each in server), paint])
    return _rewritten(tokens)


def rgba(text: str) -> tuple[int, int, int, int] | None:
    with suppress(ValueError):
        red, green, blue, alpha = (round(255 * level) for level in _srgb(Color(text))[:])
        return red, green, blue, alpha
    return None


def _rewritten(tokens: Tokens) -> str | None:
    parts: list[str | None] = []
    for token in _without_space(tokens):
        if token.type == "dimension" and token.lower_unit not in _READABLE_UNITS:
            pixels = length(token.serialize())
            parts.append(None if pixels is None else f"{pixels:f}px")
        elif link := _is_url(token) and _QUOTED_FRAGMENT.fullmatch(token.serialize()):
            parts.append(f"url({link[1]})")  # resvg ignores a filter whose URL has quotes.
        elif token.type == "function" and token.lower_name in _PASSED_FUNCTIONS:
            inside = _rewritten(token.arguments)
            parts.append(None if inside is None else f"{token.lower_name}({inside})")
        elif token.type == "function" and token.lower_name == "calc":
            parts.append(_calculated(token.arguments))
        else:
            parts.append(_colour(token) if token.type == "function" else token.serialize())
    return None if None in parts else " ".join(filter(None, parts))


def _calculated(tokens: Tokens) -> str | None:
    """Evaluate sums and products of absolute lengths and numbers, or of one other unit."""
    total, term, operator, units = 0.0, 0.0, "+", set()
    for token in _without_space(tokens):
        if token.type == "literal":
            operator = token.value
            continue
        inner = getattr(token, "content", None) or getattr(token, "arguments", None)
        match = re.fullmatch(
            rf"({NUMBER})(.*)", (inner and _calculated(inner)) or token.serialize()
        )
        if not match or (operator == "/" and not float(match[1])):
            return None
        value, unit = float(match[1]), match[2].lower()
        if unit and unit not in ("em", "ex") and unit in _PIXELS:
            value, unit = value * _PIXELS[unit], "px"
        units |= {unit} - {""}
        if operator in "*/":
            term = term * value if operator == "*" else term / value
        else:
            total, term = total + term, -value if operator == "-" else value
    return f"{total + term:f}{''.join(units)}" if len(units) < 2 else None


def _colour(token: Any) -> str | None:
    if token.type == "ident" and token.lower_value == "currentcolor":
        return "currentColor"
    with suppress(ValueError, ArithmeticError):
        *levels, alpha = _srgb(_parsed_colour(token))[:]
        return "rgba({},{},{},{:.4f})".format(*(round(255 * each) for each in levels), alpha)
    return None


def _parsed_colour(token: Any) -> Color:
    if not (token.type == "function" and token.lower_name == "color-mix"):
        return Color(token.serialize())
    (_, space, *_), *parts = arguments_of(token.arguments)
    first, second = (_parsed_colour(t) for part in parts for t in part if t.type != "percentage")
    own, other = (next((t.value for t in part if t.type == "percentage"), None) for part in parts)
    own = (50 if other is None else 100 - other) if own is None else own
    other = 100 - own if other is None else other
    return first.mix(second, other / (own + other), space=space.serialize().lower())


def _srgb(colour: Color) -> Color:
    """Clip to sRGB's gamut, as Chromium does."""
    return colour.convert("srgb").clip().normalize(nans=False)


def _family(tokens: Tokens) -> str:
    """Name the first of the families that we have, since resvg drops text whose family it lacks."""
    available = [*fonts.built_in(), *fonts.installed]
    found = filter(None, (fonts.family_for(name, available) for name in _family_names(tokens)))
    return f"'{next(found)}',{fonts.BUILT_IN_FAMILY}"


def _family_names(tokens: Tokens) -> Iterator[str]:
    for words in arguments_of(tokens):
        yield " ".join(word.value for word in words if word.type in ("ident", "string"))
    yield from ("serif", fonts.BUILT_IN_FAMILY)  # A browser's default has serifs.


def _is_url(token: Any) -> bool:
    return bool(token.type == "url" or (token.type == "function" and token.lower_name == "url"))


def _without_space(tokens: Tokens) -> list[Any]:
    return [token for token in tokens if token.type not in ("whitespace", "comment")]
