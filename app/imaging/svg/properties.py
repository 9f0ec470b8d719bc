"""The CSS properties that resvg draws: their valid values, their initial ones, and their spelling.

A browser skips an invalid value, so that an earlier one stays in force. resvg would use a default.
"""

import re
from typing import NamedTuple
from xml.etree.ElementTree import Element

Style = dict[str, str]
"""An element's own properties, with values that resvg can read."""

NUMBER = r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"


class Property(NamedTuple):
    initial: str
    pattern: str
    """Matches each valid value, once `values.readable` has rewritten it."""
    is_inherited: bool = True


def _keywords(words: str, is_inherited: bool = True) -> Property:
    """The first word is the initial value."""
    return Property(words.split()[0], "|".join(words.split()), is_inherited)


_LENGTH = rf"{NUMBER}(?:px|in|cm|mm|pt|pc|em|ex|%)?"
_SIZE = rf"(?!-){_LENGTH}"
_OPACITY = rf"{NUMBER}%?"
_URL = r"url\([^()]*\)"
_COLOUR = r"rgba\([^()]*\)|currentColor"
_PAINT = rf"{_URL}|(?:{_URL} )?(?:none|{_COLOUR})|context-fill|context-stroke"
_FILTER = r"[a-z-]+\((?:[^()]|\([^()]*\))*\)"
_BASELINES = "auto alphabetic ideographic middle central mathematical hanging text-before-edge"
_BASELINES += " text-after-edge"
_BLEND_MODES = "normal multiply screen overlay darken lighten color-dodge color-burn hard-light"
_BLEND_MODES += " soft-light difference exclusion hue saturation color luminosity"
_DISPLAYS = r"none|contents|inline|list-item|flow-root|(?:inline-)?(?:block|flex|grid|table)"
_DISPLAYS += r"|table-[a-z-]+|-webkit-[a-z-]+"
_TRANSFORMS = "matrix|translate|scale|rotate|skew|perspective"
_PAINTED = "fill|stroke|markers"

DRAWN = {
    "alignment-baseline": _keywords(f"{_BASELINES} baseline before-edge after-edge", False),
    "baseline-shift": Property("baseline", rf"baseline|sub|super|{_LENGTH}", False),
    "clip-path": Property("none", rf"none|{_URL}", False),
    "clip-rule": _keywords("nonzero evenodd"),
    "color": Property("rgba(0,0,0,1)", _COLOUR),
    "color-interpolation-filters": _keywords("linearRGB sRGB auto"),
    "direction": _keywords("ltr rtl"),
    "display": Property("inline", rf"(?:{_DISPLAYS})(?: (?:{_DISPLAYS}))?", False),
    "dominant-baseline": _keywords(f"{_BASELINES} use-script no-change reset-size"),
    "fill": Property("rgba(0,0,0,1)", _PAINT),
    "fill-opacity": Property("1", _OPACITY),
    "fill-rule": _keywords("nonzero evenodd"),
    "filter": Property("none", rf"none|{_FILTER}(?: {_FILTER})*", False),
    "flood-color": Property("rgba(0,0,0,1)", _COLOUR, False),
    "flood-opacity": Property("1", _OPACITY, False),
    "font-family": Property("serif", r".+"),
    "font-kerning": _keywords("auto normal none"),
    "font-size": Property("16px", rf"smaller|larger|{_SIZE}"),
    "font-stretch": Property("normal", r"normal|(?:(?:ultra|extra|semi)-)?(?:condensed|expanded)"),
    "font-style": _keywords("normal italic oblique"),
    "font-variant": _keywords("normal small-caps"),
    "font-weight": Property("normal", r"normal|bold|bolder|lighter|[1-9]00"),
    "image-rendering": _keywords("auto optimizeQuality optimizeSpeed crisp-edges pixelated"),
    "isolation": _keywords("auto isolate", False),
    "letter-spacing": Property("normal", rf"normal|{_LENGTH}"),
    "lighting-color": Property("rgba(255,255,255,1)", _COLOUR, False),
    **dict.fromkeys(
        ("marker-start", "marker-mid", "marker-end"), Property("none", rf"none|{_URL}")
    ),
    "mask": Property("none", rf"none|{_URL}", False),
    "mask-type": _keywords("luminance alpha", False),
    "mix-blend-mode": _keywords(_BLEND_MODES, False),
    "opacity": Property("1", _OPACITY, False),
    "overflow": _keywords("visible hidden scroll auto", False),
    "paint-order": Property("normal", rf"normal|(?:{_PAINTED})(?: (?:{_PAINTED})){{0,2}}"),
    "shape-rendering": _keywords("auto optimizeSpeed crispEdges geometricPrecision"),
    "stop-color": Property("rgba(0,0,0,1)", _COLOUR, False),
    "stop-opacity": Property("1", _OPACITY, False),
    "stroke": Property("none", _PAINT),
    "stroke-dasharray": Property("none", rf"none|{_SIZE}(?:(?: ,)? {_SIZE})*"),
    "stroke-dashoffset": Property("0", _LENGTH),
    "stroke-linecap": _keywords("butt round square"),
    "stroke-linejoin": _keywords("miter round bevel"),
    "stroke-miterlimit": Property("4", rf"(?!-){NUMBER}"),
    "stroke-opacity": Property("1", _OPACITY),
    "stroke-width": Property("1", _SIZE),
    "text-anchor": _keywords("start middle end"),
    "text-decoration": Property("none", r".+", False),
    "text-rendering": _keywords("auto optimizeSpeed optimizeLegibility geometricPrecision"),
    "vector-effect": _keywords("none non-scaling-stroke", False),
    "visibility": _keywords("visible hidden collapse"),
    "word-spacing": Property("normal", rf"normal|{_LENGTH}"),
    "writing-mode": _keywords("horizontal-tb vertical-rl vertical-lr lr lr-tb rl rl-tb tb tb-rl"),
}

KNOWN = DRAWN | {
    "background-color": Property("rgba(0,0,0,0)", _COLOUR, False),
    "transform": Property("none", rf"none|(?:{_TRANSFORMS})(?:[xyzXYZ]|3d)?\([\s\S]*\)", False),
    "line-height": Property("normal", rf"normal|{_SIZE}"),
    "text-align": Property("left", r"[a-z-]+"),
    "text-transform": _keywords("none uppercase lowercase capitalize"),
    "white-space": _keywords("normal nowrap pre pre-wrap pre-line break-spaces"),
}
"""With the properties that we apply ourselves."""

# resvg reads these only from `style`. Their values are single words, which it cannot misread.
_ONLY_IN_STYLE = "mix-blend-mode", "isolation", "font-kerning", "image-rendering"
ATTRIBUTES = frozenset(DRAWN.keys() - _ONLY_IN_STYLE[:3])
"""The properties that an attribute of the same name can set."""


def valid(name: str, text: str) -> str | None:
    """Return the value in the case that resvg expects, or None if the property cannot have it."""
    if name not in KNOWN:
        return text
    pattern = KNOWN[name].pattern
    if re.fullmatch(pattern, text):
        return text
    keyword = next((word for word in pattern.split("|") if word.lower() == text.lower()), None)
    return keyword or (text.lower() if re.fullmatch(pattern, text.lower()) else None)


def write(element: Element, style: Style) -> None:
    """Give resvg each property by itself, as it stops reading a `style` at the first surprise."""
    for name, text in style.items():
        is_redundant = text == "inherit" and name in DRAWN and DRAWN[name].is_inherited
        if name in _ONLY_IN_STYLE:
            element.set("style", f"{element.get('style', '')}{name}:{text};")
        elif name in DRAWN and not is_redundant:
            element.set(name, text)
