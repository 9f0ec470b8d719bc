"""Rewrites the features that resvg lacks or misreads, in terms of features that it has."""

import math
import re
from collections.abc import Callable, Mapping
from functools import partial
from xml.etree.ElementTree import Element

from app.imaging.svg import values
from app.imaging.svg.parsing import elements_by_id, url_targets
from app.imaging.svg.properties import Style

_INHERITED = (
    *("direction", "dominant-baseline", "text-anchor", "text-transform"),
    *("stroke-width", "stroke-dasharray"),
)
_TEXT = frozenset({"text", "tspan", "textPath", "a"})
_CASES: dict[str, Callable[[str], str]] = {
    "uppercase": str.upper,
    "lowercase": str.lower,
    "capitalize": partial(re.sub, r"(?<![\w'\u2019])\w", lambda letter: letter[0].title()),
}
_SPACES = dict.fromkeys(("pre", "pre-wrap", "break-spaces"), "preserve")
_SPACES |= dict.fromkeys(("normal", "nowrap", "pre-line"), "default")
_RIGHT_TO_LEFT_EMBEDDING = "\u202b"
_MIRRORED_ANCHORS = {"start": "end", "end": "start"}


class FeatureRewriter:
    """Changes the elements and their styles in place."""

    def __init__(self, root: Element, styles: Mapping[Element, Style]) -> None:
        self.fixed_strokes: dict[Element, Style] = {}
        """The inherited properties of each shape whose stroke ignores transforms."""
        self._styles, self._by_id = styles, elements_by_id(root)
        self._has_markers = root.find(".//marker") is not None
        self._rewrite(root, {})

    def _rewrite(self, element: Element, outer: Style) -> None:
        style = self._styles[element]
        inherited = outer | {
            name: style[name] for name in _INHERITED if style.get(name, "inherit") != "inherit"
        }
        # Resvg would take a plain `space` attribute for `xml:space`.
        element.attrib.pop("space", None)
        if element.tag in _TEXT:
            _rewrite_text(element, style, inherited)
        if element.tag in ("rect", "circle", "ellipse") and self._has_markers:
            style |= values.longhands("marker", "none")  # Browsers draw no markers on these shapes.
        if element.tag == "use":
            self._take_size_of_symbol(element)
        if style.get("vector-effect") == "non-scaling-stroke" and element.tag not in ("g", "svg"):
            self.fixed_strokes[element] = inherited
        # resvg hides an element whose filter is missing, and browsers draw it unfiltered.
        if not all(self._is_filter(name) for name in url_targets(style.get("filter", ""))):
            del style["filter"]
        for child in element if element.tag != "foreignObject" else ():
            self._rewrite(child, inherited)

    def _is_filter(self, name: str) -> bool:
        return name in self._by_id and self._by_id[name].tag == "filter"

    def _take_size_of_symbol(self, use: Element) -> None:
        symbol = self._by_id.get(use.get("href", "").removeprefix("#"))
        if symbol is not None and symbol.tag == "symbol":
            for side in symbol.attrib.keys() & {"width", "height"}:
                use.attrib.setdefault(side, symbol.attrib[side])


def _rewrite_text(element: Element, style: Style, inherited: Style) -> None:
    if space := _SPACES.get(style.get("white-space", "")):
        element.set("xml:space", space)
    # Resvg inherits this property only one level down.
    if baseline := inherited.get("dominant-baseline"):
        style["dominant-baseline"] = baseline
    if inherited.get("direction") == "rtl":
        if element.tag in ("text", "textPath") or element.attrib.keys() & {"x", "y"}:
            _start_right_to_left(element)
        anchor = inherited.get("text-anchor", "start")
        style["text-anchor"] = _MIRRORED_ANCHORS.get(anchor, anchor)
    if change_case := _CASES.get(inherited.get("text-transform", "")):
        element.text = change_case(element.text or "")
        for child in element:
            child.tail = change_case(child.tail or "")


def _start_right_to_left(chunk: Element) -> None:
    """resvg orders every line from left to right, unless a control character says otherwise."""
    places = (values.numbers(chunk.get(name, "")) for name in ("x", "y", "dx", "dy", "rotate"))
    # An added character would shift the per-character lists of positions.
    if any(len(numbers) > 1 for numbers in places):
        return
    for element in chunk.iter():
        if words := (element.text or "").lstrip():
            space = (element.text or "").removesuffix(words)
            element.text = space + _RIGHT_TO_LEFT_EMBEDDING + words
            return


def unscaled_stroke(inherited: Style, x_scale: float, y_scale: float) -> Style:
    """Return a stroke that undoes these scales. If they differ, it undoes their mean."""
    scale, style = math.sqrt(x_scale * y_scale), {}
    for name, default in (("stroke-width", "1"), ("stroke-dasharray", "none")):
        texts = inherited.get(name, default).replace(",", " ").split()
        lengths = [each for each in map(values.length, texts) if each is not None]
        if scale > 0 and lengths and len(lengths) == len(texts):
            style[name] = " ".join(f"{each / scale:g}" for each in lengths)
    return style
