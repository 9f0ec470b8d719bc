"""Draws the text of a `foreignObject` as SVG text, as Mermaid and draw.io keep their labels there.

This is no HTML engine: it places one block of styled lines in the box of the outermost element.
"""

import re
import unicodedata
from collections.abc import Iterator, Mapping
from itertools import groupby
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement

from app.imaging.readers.support import fonts
from app.imaging.svg import values
from app.imaging.svg.properties import NUMBER, Style
from app.imaging.svg.transforms import Box

_BLOCKS = re.compile(r"div|p|li|ul|ol|tr|table|h[1-6]|pre|blockquote|body|hr|section")
_TAG_STYLES: dict[str, Style] = {
    **{tag: {"font-weight": "bold"} for tag in ("b", "strong", "th")},
    **{tag: {"font-style": "italic"} for tag in ("i", "em")},
    **{tag: {"text-decoration": "line-through"} for tag in ("s", "strike", "del")},
    **{tag: {"display": "none"} for tag in ("style", "script", "head", "svg", "foreign")},
    **{tag: {"font-size": "0.83em"} for tag in ("small", "sub", "sup")},
    **{
        f"h{level}": {"font-weight": "bold", "font-size": f"{size}em"}
        for level, size in enumerate((2, 1.5, 1.17, 1, 0.83, 0.67), 1)
    },
    "u": {"text-decoration": "underline"},
    "pre": {"white-space": "pre"},
    "center": {"text-align": "center"},
}
_ALIGNMENTS = {"center": 0.5, "right": 1.0, "end": 1.0, "flex-end": 1.0}
_ANCHORS = {0: "start", 0.5: "middle", 1: "end"}
# These are Arial's metrics, in ems.
_ASCENT, _DESCENT, _NORMAL_LINE = 0.905, 0.212, 1.15
# A line may break after spaces or a hyphen, and around any CJK character.
_CJK = "\u2e80-\u9fff\uff00-\uffef"
_WORD = re.compile(f"\n|[^ \n{_CJK}-]*- *|[^ \n{_CJK}-]+ *|[^\n] *")


class TextStyle(NamedTuple):
    """The inherited properties that a label's text needs, under their CSS names."""

    color: str = "black"
    background_color: str = ""
    font_family: str = ""
    font_weight: str = "normal"
    font_style: str = "normal"
    text_decoration: str = "none"
    text_align: str = "left"
    white_space: str = "normal"
    line_height: str = "normal"
    font_size: float = values.FONT_SIZE

    def inside(self, style: Style) -> "TextStyle":
        own = {name.replace("-", "_"): text for name, text in style.items() if text != "inherit"}
        size = values.length(own.pop("font_size", "1em"), self.font_size, self.font_size)
        own = {name: text for name, text in own.items() if name in self._fields}
        return self._replace(font_size=self.font_size if size is None else size, **own)

    @property
    def line_pixels(self) -> float:
        has_unit = not re.fullmatch(NUMBER, self.line_height)
        text, size = self.line_height + ("" if has_unit else "em"), self.font_size
        return values.length(text, size, size) or _NORMAL_LINE * size


class _Run(NamedTuple):
    text: str
    style: TextStyle

    @property
    def width(self) -> float:
        style = self.style
        family = style.font_family.partition(",")[0].strip("'")
        is_bold = style.font_weight in ("bold", "bolder", "600", "700", "800", "900")
        faces = (font for font in (*fonts.built_in(), *fonts.installed) if font.family == family)
        font = fonts.closest_face(faces, is_bold, style.font_style != "normal")
        narrow = "".join(c for c in self.text if unicodedata.east_asian_width(c) not in "WF")
        ems = fonts.width_in_ems(font or fonts.built_in()[0], narrow, is_bold)
        return (ems + len(self.text) - len(narrow)) * style.font_size


def label_of(
    foreign: Element, styles: Mapping[Element, Style], outer: TextStyle, view: Box
) -> list[Element]:
    """Return the shapes that show a `foreignObject`'s text. There are none if it has no text."""
    outer = outer._replace(background_color="")
    box = styles[foreign[0]] if len(foreign) else {}
    left, top, width, height = _content_box(foreign, box, view)
    lines = list(_lines(_runs(foreign, styles, outer), width))
    if not any(run.text.strip() for line in lines for run in line):
        return []
    widths = [sum(run.width for run in line) for line in lines]
    if box.get("display") in ("flex", "inline-flex"):
        across, down = (
            _ALIGNMENTS.get(box.get(name, "start").split()[-1], 0)
            for name in ("justify-content", "align-items")
        )
        left, width = left + across * (width - max(widths)), max(widths)
        top += down * (height - sum(map(_line_height, lines)))
    elif box.get("display") in ("table-cell", "table", "inline-block") and "width" not in box:
        width = max(widths)
    shapes = []
    for line, line_width in zip(lines, widths, strict=True):
        alignment = _ALIGNMENTS.get(line[0].style.text_align, 0)
        shapes += _drawn(line, left + alignment * width, top, alignment, line_width)
        top += _line_height(line)
    return shapes


def _content_box(foreign: Element, box: Style, view: Box) -> Box:
    left, top, width, height = (
        values.length(foreign.get(name, "0"), whole) or 0
        for name, whole in zip(("x", "y", "width", "height"), view[2:] * 2, strict=True)
    )

    def gap(side: int) -> float:
        """Add up the margin and the padding on one side, counted clockwise from the top."""
        total = 0.0
        for name in ("margin", "padding"):
            parts = box.get(name, "0").split()
            parts = [*parts, parts[1]] if len(parts) == 3 else parts * 4
            own = box.get(f"{name}-{('top', 'right', 'bottom', 'left')[side]}", parts[side])
            total += values.length(own, width) or 0
        return total

    own_width = values.length(box.get("width", ""), width) or width - gap(1) - gap(3)
    own_height = values.length(box.get("height", ""), height) or height - gap(0) - gap(2)
    return left + gap(3), top + gap(0), own_width, own_height


def _runs(element: Element, styles: Mapping[Element, Style], style: TextStyle) -> Iterator[_Run]:
    """Yield the words. A line feed is a forced break, and empty text is the edge of a block."""
    yield from _words(element.text, style)
    for child in element:
        own = {**_TAG_STYLES.get(child.tag, {}), **_from_attributes(child), **styles[child]}
        if own.get("display") != "none" and own.get("visibility") != "hidden":
            inner = style.inside(own)
            edge = [_Run("", inner)] * bool(_BLOCKS.fullmatch(child.tag))
            yield from edge
            yield from {"br": [_Run("\n", inner)], "li": [_Run("\u2022 ", inner)]}.get(
                child.tag, ()
            )
            yield from _runs(child, styles, inner)
            yield from [_Run(" ", inner)] if child.tag in ("td", "th") else edge
        yield from _words(child.tail, style)


def _from_attributes(element: Element) -> Style:
    family = "monospace" if element.tag in ("code", "pre", "tt") else element.get("face")
    style = {"font-family": values.readable("font-family", family or "")}
    style["text-align"] = element.get("align")
    return {name: text for name, text in style.items() if text}


def _words(text: str | None, style: TextStyle) -> Iterator[_Run]:
    keeps_breaks = style.white_space.startswith(("pre", "break-spaces"))
    text = re.sub(r"[ \t\r]+" if keeps_breaks else r"[ \t\r\n]+", " ", text or "")
    return (_Run(word, style) for word in _WORD.findall(text))


def _lines(runs: Iterator[_Run], width: float) -> Iterator[list[_Run]]:
    line, used = list[_Run](), 0.0
    for run in runs:
        if run.text == " " and (not line or line[-1].text.endswith(" ")):
            continue
        may_wrap = run.style.white_space not in ("nowrap", "pre") and run.text.strip()
        follows_word = line and line[-1].text[-1].isalnum() and line[-1].text[-1].isascii()
        # Our font may be a little wider than the one for which the box was made.
        is_full = may_wrap and used + _Run(run.text.rstrip(), run.style).width > 1.02 * width + 1
        if run.text == "\n" or (line and (not run.text or (is_full and not follows_word))):
            *start, last = line or [run]
            yield [*start, last._replace(text=last.text.rstrip(" \n"))]
            line, used = [], 0
        if run.text.strip("\n"):
            line.append(run)
            used += run.width
    if line:
        yield line


def _line_height(line: list[_Run]) -> float:
    return max(run.style.line_pixels for run in line)


def _drawn(line: list[_Run], x: float, top: float, alignment: float, width: float) -> list[Element]:
    height, size = _line_height(line), max(run.style.font_size for run in line)
    baseline = top + (height + (_ASCENT - _DESCENT) * size) / 2
    # Anchoring the line keeps it in place if resvg finds it a little wider than we do.
    text = Element("text", x=f"{x:f}", y=f"{baseline:f}", stroke="none")
    text.attrib |= {"xml:space": "preserve", "text-anchor": _ANCHORS[alignment]}
    shapes, left = [], x - alignment * width
    for style, runs in groupby(line, lambda run: run.style):
        run = _Run("".join(each.text for each in runs), style)
        if style.background_color:
            place = {"x": left, "y": top, "width": run.width, "height": height}
            shapes.append(Element("rect", {name: f"{value:f}" for name, value in place.items()}))
            shapes[-1].attrib |= {"fill": style.background_color, "stroke": "none"}
        looks = {"fill": style.color, "font-size": f"{style.font_size:f}"}
        for name in ("font_family", "font_weight", "font_style", "text_decoration"):
            looks[name.replace("_", "-")] = getattr(style, name)
        SubElement(text, "tspan", looks).text = run.text
        left += run.width
    return [*shapes, text]
