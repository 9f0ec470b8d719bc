"""Rewrites an SVG so that resvg draws it as a browser does, and reaches nothing beyond the file."""

import base64
import html
import re
from collections.abc import Callable
from functools import partial
from urllib.parse import unquote_to_bytes
from xml.etree.ElementTree import Element, tostring

from app.errors import UnsupportedImageError, quoted
from app.imaging.loading.input_file import InputFile, format_of
from app.imaging.svg import pictures, properties, transforms, values
from app.imaging.svg.features import FeatureRewriter, unscaled_stroke
from app.imaging.svg.labels import TextStyle, label_of
from app.imaging.svg.parsing import SVG, XHTML, parse
from app.imaging.svg.pictures import EmbeddedPicture, ScaleFinder, Visitors
from app.imaging.svg.properties import Style
from app.imaging.svg.styles import resolve_styles
from app.imaging.svg.transforms import Box, Matrix

Bounds = Callable[[Element], Box | None]
"""Returns the bounding box of an element's shapes."""

_MAX_NESTING = 1
_DEFAULT_SIZE = 300, 150
_DRAW_WHAT_THEY_NAME = ("image", "feImage", "use")
_SHAPES = frozenset({"rect", "circle", "ellipse", "image", "foreignObject"})
_GEOMETRY = ("x", "y", "width", "height", "cx", "cy", "r", "rx", "ry")
_LAYER_PROPERTIES = frozenset({"opacity", "mask", "clip-path", "filter", "mix-blend-mode"})
_LAYER_BYTES, _FILTER_STEP_BYTES = 4, 5


class Markup:
    def __init__(self, data: bytes, bounds: Bounds, nesting: int = 0) -> None:
        self._root = root = parse(data)
        self._bounds, self._nesting = bounds, nesting
        self._pictures: list[EmbeddedPicture] = []
        self._drawings: dict[Element, Markup] = {}
        self.size = _settle_size(root)
        self._view = transforms.view_box(root) or (0, 0, *(self.size or _DEFAULT_SIZE))
        self._styles = resolve_styles(root, self.size or _DEFAULT_SIZE)
        style = self._styles[root]
        style.setdefault("font-family", values.readable("font-family", "serif") or "")
        # resvg would paint only the view box. The root's background fills the whole picture.
        self.background = None if nesting else values.rgba(style.pop("background-color", ""))
        self._layers = 0
        fixed_strokes = FeatureRewriter(root, self._styles).fixed_strokes
        outer = 0, 0, *(self.size or _DEFAULT_SIZE)
        transforms.move_to_attribute(root, style, outer, lambda _: None, default_origin="center")
        self._transform = root.attrib.pop("transform", "")
        """The root's transform moves its whole box, so it applies outside the view box."""
        self._rewrite(root, TextStyle(), self._view, layers=0)
        unscalers = {e: partial(self._unscale_stroke, e, own) for e, own in fixed_strokes.items()}
        self._find_scales(unscalers, (1, 0, 0, 1))
        root.set("xmlns", SVG)

    @property
    def pixel_bytes(self) -> int:
        """Estimate the memory per output pixel of the drawing's layers and largest filter."""
        steps = max(map(self._filter_steps, self._root.iter("filter")), default=0)
        inner = max((each.pixel_bytes for each in self._drawings.values()), default=0)
        return _LAYER_BYTES * self._layers + int(_FILTER_STEP_BYTES * steps) + inner

    @property
    def held_bytes(self) -> int:
        """Estimate the memory that the tree and the pictures take, at any output size."""
        tree = sum(3000 + 16 * sum(map(len, each.attrib.values())) for each in self._root.iter())
        reading = max((each.reading_bytes for each in self._pictures), default=0)
        drawings = sum(each.held_bytes for each in self._drawings.values())
        return tree + reading + drawings + sum(each.held_bytes for each in self._pictures)

    def text(self, matrix: Matrix | None = None, with_pictures: bool = True) -> str:
        """Return the markup. `matrix` maps it to the output, and so sizes embedded pictures."""
        matrices: dict[Element, Matrix] = {}
        visitors = {each.element: partial(_note_scale, each) for each in self._pictures}
        for image, drawing in self._drawings.items():
            visitors[image] = partial(drawing._note_matrix, image, matrices)
        if matrix:
            self._find_scales(visitors, transforms.followed_by(matrix, self._transform))
        for picture in self._pictures if with_pictures else ():
            picture.embed()
        for image, drawing in self._drawings.items():
            inner = base64.b64encode(
                drawing.text(matrices.get(image), with_pictures).encode()
            ).decode()
            image.set("href", f"data:image/svg+xml;base64,{inner}")
        text = tostring(self._root, "unicode")
        if not (self._transform and self.size):
            return text
        box = 'width="{:f}" height="{:f}"'.format(*self.size)
        group = f'<g transform="{html.escape(self._transform)}">{text}</g>'
        return f'<svg xmlns="{SVG}" {box}>{group}</svg>'

    def _find_scales(self, visitors: Visitors, matrix: Matrix) -> None:
        if visitors:
            outer = 0, 0, *(self.size or _DEFAULT_SIZE)
            ScaleFinder(self._root, visitors, self._bounds).visit(self._root, matrix, outer)

    def _unscale_stroke(self, shape: Element, inherited: Style, x: float, y: float) -> None:
        properties.write(shape, unscaled_stroke(inherited, x, y))

    def _note_matrix(
        self, image: Element, found: dict[Element, Matrix], x: float, y: float
    ) -> None:
        sides = zip(("width", "height"), self.size or _DEFAULT_SIZE, (x, y), strict=True)
        scale = max(k * (values.length(image.get(name, "")) or own) / own for name, own, k in sides)
        scale = max(scale, found.get(image, (0,))[0])
        found[image] = scale, 0, 0, scale

    def _filter_steps(self, filter: Element) -> float:
        """resvg keeps each step's result, which is as large as the filter's region."""
        share = 1.0
        if filter.get("filterUnits") == "userSpaceOnUse":
            for name, whole in zip(("width", "height"), self._view[2:], strict=True):
                share *= min((values.length(filter.get(name, ""), whole) or whole) / whole, 5)
        return len(filter) * max(share, 0)

    def _rewrite(self, element: Element, outer: TextStyle, view: Box, layers: int) -> None:
        style, children = self._styles[element], list(element)
        layers += not _LAYER_PROPERTIES.isdisjoint(style)
        self._layers = max(self._layers, layers)
        text_style = outer.inside(style)
        element.attrib.pop("requiredFeatures", None)  # Browsers ignore this attribute.
        _move_geometry_to_attributes(element, style)
        if element.tag == "foreignObject":
            self._replace_with_label(element, text_style, view)
        else:
            for child in children:
                self._rewrite(child, text_style, transforms.view_box(element) or view, layers)
        if "href" in element.attrib:
            self._resolve_link(element, view)
        transforms.move_to_attribute(element, style, view, self._bounds)
        properties.write(element, style)

    def _replace_with_label(self, foreign: Element, text_style: TextStyle, view: Box) -> None:
        """Without a label, resvg skips the element, and a `switch` goes on to its fallback."""
        is_html = foreign.attrib.pop("requiredExtensions", XHTML).strip() == XHTML
        foreign[:] = label_of(foreign, self._styles, text_style, view) if is_html else []
        foreign.text = None
        if len(foreign):
            foreign.tag = "g"

    def _resolve_link(self, element: Element, view: Box) -> None:
        """Leave only a safe `href`. resvg takes anything but a data URL for a file's path."""
        url, tag = element.attrib["href"].strip(), element.tag
        element.set("href", url if url.startswith("#") else "")
        is_fragment = tag != "image" and re.fullmatch(r"#[^/\\]*", url)
        if tag not in _DRAW_WHAT_THEY_NAME or not url or is_fragment:
            return
        kind, comma, body = url.partition(",")
        if tag == "use" or not (comma and kind.lower().startswith("data:")):
            raise UnsupportedImageError(
                f"This SVG draws {quoted(url)}, which is not in the file, and fourtap opens no "
                "other. Embed it as a data: URL."
            )
        file = unquote_to_bytes(body)
        file = base64.b64decode(file + b"==") if "base64" in kind.lower() else file
        found = format_of(file[:32])
        if found and found.name in pictures.FORMATS:
            self._pictures.append(EmbeddedPicture(element, InputFile(file, found.name), view))
        elif (found and not found.is_drawing) or self._nesting >= _MAX_NESTING:
            raise UnsupportedImageError(
                "This SVG embeds a picture that fourtap cannot draw there. Embed a PNG or a JPEG."
            )
        else:
            self._drawings[element] = Markup(file, self._bounds, self._nesting + 1)


def _settle_size(root: Element) -> tuple[float, float] | None:
    width, height = (values.length(root.get(side, "")) for side in ("width", "height"))
    if box := transforms.view_box(root):
        if width is None:
            width = box[2] if height is None else height * box[2] / box[3]
        height = width * box[3] / box[2] if height is None else height
    if width is None or height is None:
        return None
    if not (width > 1e-6 and height > 1e-6):
        raise ValueError("its header gives it no pixels")
    root.attrib.update(width=f"{width:f}", height=f"{height:f}")
    return min(width, 1e12), min(height, 1e12)


def _move_geometry_to_attributes(element: Element, style: Style) -> None:
    if element.tag in _SHAPES:
        element.attrib |= {name: style.pop(name) for name in _GEOMETRY if name in style}
    elif element.tag == "path" and (path := re.fullmatch(r'path\("(.*)"\)', style.pop("d", ""))):
        element.set("d", path[1])


def _note_scale(picture: EmbeddedPicture, x: float, y: float) -> None:
    across, down = picture.scale or (0, 0)
    picture.scale = max(x, across), max(y, down)
