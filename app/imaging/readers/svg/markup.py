"""Rewrites an SVG so that nothing in it refers beyond the file or grows as it is read."""

import base64
import io
import re
import zlib
from contextlib import suppress
from html import escape
from urllib.parse import unquote_to_bytes
from xml.parsers import expat

from PIL import Image

from app.errors import InputTooLargeError, UnsupportedImageError, quoted
from app.imaging.loading.input_file import format_of
from app.imaging.readers.support.signatures import GZIP

FONT_SIZE = 16

_MAX_BYTES, _MAX_ELEMENTS, _MAX_DEPTH = 32 << 20, 200_000, 256
_MAX_ENTITY_BYTES, _MAX_NESTING = 4 << 10, 1
_NAMESPACE = "http://www.w3.org/2000/svg"
_DRAW_WHAT_THEY_NAME = ("image", "feImage", "use")
_PIXELS = {"": 1, "px": 1, "in": 96, "cm": 96 / 2.54, "mm": 96 / 25.4, "pt": 96 / 72, "pc": 16}
_PIXELS |= {"em": FONT_SIZE, "ex": FONT_SIZE / 2}
_NUMBER = r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_EMBEDDED = ("jpeg", "png", "gif", "webp")


class Markup:
    def __init__(self, data: bytes, font: str, nesting: int = 0) -> None:
        self.size: tuple[float, float] | None = None
        self.elements = self.embedded_pixels = 0
        self._font, self._nesting = font, nesting
        self._output, self._depth, self._length = io.StringIO(), 0, 0
        parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = lambda text: self._write(escape(text, quote=False))
        parser.EntityDeclHandler = _check_entity
        parser.Parse(_unzipped(data).lstrip(), True)
        self.text = self._output.getvalue()
        self._output.close()

    def _write(self, text: str) -> None:
        self._length += self._output.write(text)
        if self._length > _MAX_BYTES:
            raise _too_large(f"{_MAX_BYTES:,} bytes of markup")

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        self.elements, self._depth = self.elements + 1, self._depth + 1
        if self.elements > _MAX_ELEMENTS or self._depth > _MAX_DEPTH:
            raise _too_large(f"{_MAX_ELEMENTS:,} elements, or {_MAX_DEPTH} levels of them")
        if self._depth == 1:
            self._prepare_root(name, attributes)
        self._write(f"<{name}")
        for key, value in attributes.items():
            if _local(key) == "href":
                value = self._target(_local(name), value.strip())
            self._write(f' {key}="{escape(value)}"')
        self._write(">")

    def _end(self, name: str) -> None:
        self._depth -= 1
        if not self._depth:  # resvg drops text whose family it lacks.
            rule = f"*{{font-family:{self._font} !important}}"
            self._write(f'<style xmlns="{_NAMESPACE}">{rule}</style>')
        self._write(f"</{name}>")

    def _prepare_root(self, name: str, attributes: dict[str, str]) -> None:
        if _local(name) != "svg":
            raise UnsupportedImageError("This is XML, but no SVG drawing. Send an image.")
        attributes.setdefault("xmlns", _NAMESPACE)
        width, height = (_length(attributes.get(side, "")) for side in ("width", "height"))
        box = [float(each) for each in re.findall(_NUMBER, attributes.get("viewBox", "")[:200])]
        if len(box) == 4 and min(box[2:]) > 0:
            if width is None:
                width = box[2] if height is None else height * box[2] / box[3]
            height = width * box[3] / box[2] if height is None else height
        if width is not None and height is not None:
            if not (width > 1e-6 and height > 1e-6):
                raise ValueError("its header gives it no pixels")
            self.size = min(width, 1e12), min(height, 1e12)
            attributes.update(width=f"{width:f}", height=f"{height:f}")

    def _target(self, element: str, url: str) -> str:
        """Return a safe value for `href`. resvg takes anything but a data URL for a file's path."""
        if element not in _DRAW_WHAT_THEY_NAME:
            return url if url.startswith("#") else ""
        if not url or (element != "image" and re.fullmatch(r"#[^/\\]*", url)):
            return url
        kind, comma, body = url.partition(",")
        if element == "use" or not (comma and kind.lower().startswith("data:")):
            raise UnsupportedImageError(
                f"This SVG draws {quoted(url)}, which is not in the file, and fourtap opens no "
                "other. Embed it as a data: URL."
            )
        file = unquote_to_bytes(body)
        return self._embedded(base64.b64decode(file + b"==") if "base64" in kind.lower() else file)

    def _embedded(self, file: bytes) -> str:
        found = format_of(file[:32])
        if (format := found.name if found and not found.is_drawing else None) in _EMBEDDED:
            with suppress(Image.DecompressionBombError), Image.open(io.BytesIO(file)) as image:
                self.embedded_pixels += image.width * image.height
                return f"data:image/{format};base64,{base64.b64encode(file).decode()}"
            raise _too_large("the pixels that an embedded picture may have")
        if format or self._nesting >= _MAX_NESTING:
            raise UnsupportedImageError(
                "This SVG embeds a picture that fourtap cannot draw there. Embed a PNG or a JPEG."
            )
        inner = Markup(file, self._font, self._nesting + 1)
        self.elements += inner.elements
        self.embedded_pixels += inner.embedded_pixels
        return f"data:image/svg+xml;base64,{base64.b64encode(inner.text.encode()).decode()}"


def _unzipped(data: bytes) -> bytes:
    if not data.startswith(GZIP):
        return data
    stream = zlib.decompressobj(16 + zlib.MAX_WBITS)
    text = stream.decompress(data, _MAX_BYTES + 1)
    if len(text) > _MAX_BYTES:
        raise _too_large(f"{_MAX_BYTES:,} bytes once it is unzipped")
    if not re.search(rb"<\0?(\w{1,20}:)?s\0?v\0?g", text[: 64 << 10]):
        raise UnsupportedImageError("This is gzip data, but no SVG. Send the image uncompressed.")
    if not stream.eof:
        raise ValueError("it ends early")
    return text


def _check_entity(name: str, _is_parameter: bool, value: str | None, *_origin: object) -> None:
    """Refuse all but short, literal entities, which Illustrator uses for namespaces and styles."""
    if value is None or len(value) > _MAX_ENTITY_BYTES or re.search(r"[&%]\w+;|&\W", value):
        raise UnsupportedImageError(
            f"This SVG has an entity, {quoted(name)}, that is long, or names a file or other "
            "entities. Export it as plain SVG."
        )


def _length(text: str) -> float | None:
    """Return a length in CSS pixels, or None for a percentage, which has nothing to refer to."""
    match = re.fullmatch(rf"({_NUMBER})([a-z]*)", text.strip().lower()[:50])
    return float(match[1]) * _PIXELS[match[2]] if match and match[2] in _PIXELS else None


def _local(name: str) -> str:
    return name.rpartition(":")[2]


def _too_large(limit: str) -> InputTooLargeError:
    return InputTooLargeError(f"The SVG has more than {limit}. Send a simpler one.")
