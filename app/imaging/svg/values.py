"""Rewrites CSS values in the older syntax that resvg reads. None means that a value is unusable."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any

import tinycss2
from coloraide import Color

from app.imaging.readers.support import fonts
from app.imaging.svg import properties
from app.imaging.svg.parsing import referenced_id
from app.imaging.svg.properties import NUMBER

Tokens = Sequence[Any]

FONT_SIZE = 16

_PIXELS = {"": 1, "px": 1, "in": 96, "cm": 96 / 2.54, "mm": 96 / 25.4, "pt": 96 / 72, "pc": 16}
_PIXELS |= {"em": FONT_SIZE, "ex": FONT_SIZE / 2, "rem": FONT_SIZE, "q": 96 / 101.6}
_READABLE_UNITS = {"px", "in", "cm", "mm", "pt", "pc", "em", "ex", "deg", "rad", "grad", "turn"}
_NAMED_FONT_SIZES = {"xx-small": 9, "x-small": 10, "small": 13, "medium": FONT_SIZE, "large": 18}
_NAMED_FONT_SIZES |= {"x-large": 24, "xx-large": 32, "xxx-large": 48}
_TAKE_COLOURS = {"fill", "stroke", "color", "stop-color", "flood-color", "lighting-color"}
_TAKE_COLOURS |= {"background-color", "filter"}
_TRANSFORMS = "transform", "translate", "rotate", "scale"
_WIDE_KEYWORDS = "inherit", "initial", "unset", "revert", "revert-layer"
_FILTERS = "blur brightness contrast drop-shadow grayscale hue-rotate invert opacity saturate sepia"
_PASSED_FUNCTIONS = {"path", *_FILTERS.split()}
_MAX_SUBSTITUTED_LENGTH, _MAX_SUBSTITUTION_DEPTH = 16 << 10, 16


def length(text: str, whole: float | None = None, em: float = FONT_SIZE) -> float | None:
    """Return a length in CSS pixels. A percentage needs `whole`."""
    match = re.fullmatch(rf"({NUMBER})([a-z]*|%)", text.strip().lower()[:50])
    units = {**_PIXELS, "em": em, "ex": em / 2} | ({} if whole is None else {"%": whole / 100})
    return float(match[1]) * units[match[2]] if match and match[2] in units else None


def numbers(text: str) -> list[float]:
    return [float(each) for each in re.findall(NUMBER, text[:400])]


@lru_cache(256)
def _tokenised(text: str) -> Tokens:
    return tuple(tinycss2.parse_component_value_list(text, skip_comments=True))


def tokens_of(text: str) -> list[Any]:
    return _without_space(_tokenised(text))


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
    for token in _tokenised(text):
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
    """Expand the shorthands that hold what is drawn."""
    if name == "marker":
        return dict.fromkeys(("marker-start", "marker-mid", "marker-end"), text)
    if name == "background":
        found = filter(None, map(_colour, tokens_of(text)))
        return {"background-color": next(found, "transparent")}
    if name != "font":
        return {name: text}
    if text.strip().lower() in _WIDE_KEYWORDS:
        return dict.fromkeys(longhands(name, "1px serif"), text)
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


@lru_cache(4096)
def readable(name: str, text: str) -> str | None:
    """Return a value in its simplest spelling. `unset` stands for every keyword that resets."""
    tokens = tokens_of(text)
    if not tokens or any(token.type == "error" for token in tokens):
        return None
    word = tokens[0].lower_value if len(tokens) == 1 and tokens[0].type == "ident" else ""
    if word == "initial" and name in properties.KNOWN:
        return readable(name, properties.KNOWN[name].initial)
    if word in _WIDE_KEYWORDS or (name, word) == ("color", "currentcolor"):
        return "inherit" if word in ("inherit", "currentcolor") else "unset"
    if name in _TRANSFORMS:
        return properties.valid(name, text.strip())
    if name == "font-family":
        return _family(tokens)
    if name == "font-size" and word in _NAMED_FONT_SIZES:
        return f"{_NAMED_FONT_SIZES[word]}px"
    if name == "font-weight" and [token.type for token in tokens] == ["number"]:
        return str(min(max(round(tokens[0].value / 100), 1), 9) * 100)
    rewritten = _rewritten(tokens, name in _TAKE_COLOURS)
    return rewritten and properties.valid(name, rewritten)


def rgba(text: str) -> tuple[int, int, int, int] | None:
    with suppress(ValueError):
        red, green, blue, alpha = (round(255 * level) for level in _srgb(Color(text))[:])
        return red, green, blue, alpha
    return None


def _rewritten(tokens: Tokens, takes_colours: bool) -> str | None:
    parts: list[str | None] = []
    for token in _without_space(tokens):
        if token.type == "dimension" and token.lower_unit in _READABLE_UNITS:
            parts.append(token.representation + token.lower_unit)
        elif token.type == "dimension":
            pixels = length(token.serialize())
            parts.append(None if pixels is None else f"{pixels:f}px")
        elif (url := _url_in(token)) is not None:
            parts.append(f"url(#{referenced_id(url)})")
        elif token.type == "function" and token.lower_name in _PASSED_FUNCTIONS:
            inside = _rewritten(token.arguments, takes_colours)
            parts.append(None if inside is None else f"{token.lower_name}({inside})")
        elif token.type == "function":
            is_sum = token.lower_name == "calc"
            parts.append(_calculated(token.arguments) if is_sum else _colour(token))
        else:
            may_be_colour = takes_colours and token.type in ("ident", "hash")
            parts.append((may_be_colour and _colour(token)) or token.serialize())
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


def _url_in(token: Any) -> str | None:
    if token.type == "function" and token.lower_name == "url":
        return "".join(each.value for each in token.arguments if each.type == "string")
    return token.value if token.type == "url" else None


def _without_space(tokens: Tokens) -> list[Any]:
    return [token for token in tokens if token.type not in ("whitespace", "comment")]
