"""Passes an SVG's embedded pictures through our own pipeline, at the size at which each is drawn.

resvg would alias them, and ignore their orientation, their profile and any damage.
"""

import base64
import math
from collections.abc import Callable, Mapping
from xml.etree.ElementTree import Element, SubElement

from app.imaging.formats import INPUT_FORMATS
from app.imaging.loading import costs, decoding
from app.imaging.loading.input_file import InputFile
from app.imaging.options import MAX_SIDE, Options, Size
from app.imaging.pipeline import Pipeline
from app.imaging.svg import transforms, values
from app.imaging.svg.parsing import MAX_ELEMENTS, elements_by_id, url_targets
from app.imaging.svg.transforms import Box, Matrix
from app.settings import Settings
from kernels.dispatch.selection import Backends, cpu_backend

FORMATS = ("jpeg", "png", "gif", "webp")

_NOT_DRAWN_IN_PLACE = frozenset(
    {"defs", "symbol", "pattern", "mask", "marker", "clipPath", "filter"}
)
_REFERRING = "fill", "stroke", "mask", "filter", "marker-start", "marker-mid", "marker-end"
_MAX_DEPTH = 300
_BYTES_PER_PIXEL = 8

_PIPELINE = Pipeline(Backends(cpu_backend().name), Settings(max_output_pixels=1 << 28))
for _name in FORMATS:
    INPUT_FORMATS[_name].load_codec()


class EmbeddedPicture:
    def __init__(self, element: Element, file: InputFile, view: Box) -> None:
        """Give the picture a frame of its own, so that its place does not depend on its pixels."""
        header = decoding.probe(file)
        self._file, self._size = file, header.size
        self.held_bytes = _BYTES_PER_PIXEL * header.pixels
        self.reading_bytes = costs.reading_bytes(file, header, None, in_helper=False)
        self.scale: tuple[float, float] | None = None
        """The most output pixels that one source pixel covers, across and down, if known."""
        self.element = element
        element.attrib.pop("href")
        if element.tag == "image":
            self.element = self._framed(element, view)

    def _framed(self, image: Element, view: Box) -> Element:
        across, down = self._size
        width = values.length(image.attrib.pop("width", ""), view[2])
        height = values.length(image.attrib.pop("height", ""), view[3])
        if width is None:
            width = across if height is None else height * across / down
        height = width * down / across if height is None else height
        place = {name: image.attrib.pop(name, "0") for name in ("x", "y")}
        fit = image.attrib.pop("preserveAspectRatio", "xMidYMid")
        place |= {"width": f"{width:f}", "height": f"{height:f}", "preserveAspectRatio": fit}
        place |= {"viewBox": f"0 0 {across} {down}"}
        image.tag = "g"
        frame = SubElement(image, "svg", place, overflow="hidden" if "slice" in fit else "visible")
        size = {"width": str(across), "height": str(down)}
        # The frame has bounds even while the picture is not decoded.
        SubElement(frame, "rect", size, fill="none", stroke="none")
        return SubElement(frame, "image", size, preserveAspectRatio="none")

    def embed(self) -> None:
        width, height = (
            min(max(1, math.ceil(side * scale - 1e-3)) if scale < 1 else side, MAX_SIDE)
            for side, scale in zip(self._size, self.scale or (1, 1), strict=True)
        )
        png = b"".join(_PIPELINE.convert(self._file.data, Options((Size(width, height),))))
        self.element.set("href", f"data:image/png;base64,{base64.b64encode(png).decode()}")


Visitors = Mapping[Element, Callable[[float, float], None]]
"""Each visitor is told how many output pixels one unit of its element covers on each axis."""


class ScaleFinder:
    """Walks a drawing as resvg will, and notes how large some of its elements come out."""

    def __init__(
        self,
        root: Element,
        visitors: Visitors,
        bounds: Callable[[Element], Box | None],
    ) -> None:
        self._by_id = elements_by_id(root)
        self._visitors, self._bounds = visitors, bounds
        self._visits_left = 2 * MAX_ELEMENTS

    def visit(
        self,
        element: Element,
        matrix: Matrix,
        view: Box,
        user: Element | None = None,
        depth: int = 0,
    ) -> None:
        """`user` is the element that refers to this one, if it is not drawn in place."""
        self._visits_left -= 1
        is_hidden = element.tag in _NOT_DRAWN_IN_PLACE and user is None
        if is_hidden or depth > _MAX_DEPTH or self._visits_left < 0:
            return
        own = element.get("transform", "") + element.get("patternTransform", "")
        matrix = transforms.followed_by(matrix, own)
        if element in self._visitors:
            self._visitors[element](math.hypot(*matrix[:2]), math.hypot(*matrix[2:]))
        matrix, view = self._inside(element, matrix, view, user)
        names = url_targets("".join(element.get(name, "") for name in _REFERRING))
        if element.tag in ("use", "pattern"):
            names.append(element.get("href", "").removeprefix("#"))
        for name in names:
            target = self._by_id.get(name)
            if target is not None and len(target) + (target in self._visitors):
                self.visit(target, matrix, view, element, depth + 1)
        for child in element if element.tag != "use" else ():
            self.visit(child, matrix, view, None, depth + 1)

    def _inside(
        self, element: Element, matrix: Matrix, view: Box, user: Element | None
    ) -> tuple[Matrix, Box]:
        """Return the matrix and the viewport of an element's children."""
        box, units = transforms.view_box(element), element.get(f"{element.tag}ContentUnits")
        is_relative = element.tag == "pattern" and element.get("patternUnits") != "userSpaceOnUse"
        shape = view
        if user is not None and (units == "objectBoundingBox" or (box and is_relative)):
            shape = self._bounds(user) or view
        if not (box and element.tag in ("svg", "symbol", "pattern")):
            return transforms.scaled(
                matrix, *shape[2:]
            ) if units == "objectBoundingBox" else matrix, view
        scales = []
        for name, whole, own in zip(("width", "height"), shape[2:], box[2:], strict=True):
            stated = user.get(name) if user is not None and user.tag == "use" else None
            size = values.length(stated or element.get(name) or "100%", 1 if is_relative else whole)
            scales.append((size or whole) * (whole if is_relative else 1) / own)
        if (fit := element.get("preserveAspectRatio", "")).strip() != "none":
            scales = [max(scales) if "slice" in fit else min(scales)] * 2
        return transforms.scaled(matrix, *scales), box
