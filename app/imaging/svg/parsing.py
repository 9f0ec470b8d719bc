"""Parses an SVG into a tree of bounded size, whose names have no namespaces."""

import codecs
import re
import zlib
from urllib.parse import unquote
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

import webencodings

from app.errors import InputTooLargeError, UnsupportedImageError, quoted
from app.imaging.readers.support.signatures import GZIP

MAX_BYTES, MAX_ELEMENTS = 32 << 20, 200_000
SVG, XHTML = "http://www.w3.org/2000/svg", "http://www.w3.org/1999/xhtml"

_MAX_DEPTH, _MAX_ENTITY_BYTES = 256, 4 << 10
_FOREIGN = "foreign"
_ATTRIBUTE_PREFIXES = {"": "", "http://www.w3.org/XML/1998/namespace": "xml:"}
_LINK = "http://www.w3.org/1999/xlink href"
_URL = re.compile(r"""url\(\s*["']?#?([^"')]*)""")
_DECLARATION = re.compile(rb"""<\?xml[^>]{0,200}?encoding\s*=\s*["']([^"']{1,40})""")
# Browsers do not know these names of Windows' code pages, but other programs write them.
_OTHER_LABELS = {"cp949": "euc-kr", "uhc": "euc-kr", "cp932": "shift_jis", "cp936": "gbk"}
_OTHER_LABELS |= {"cp950": "big5", "cp874": "windows-874", "latin-1": "latin1"}
# A confined helper could not import a codec later.
_ENCODINGS = {label: webencodings.lookup(label) for label in webencodings.LABELS}
_UTF_16 = codecs.lookup("utf-16")


def parse(data: bytes) -> Element:
    tree = _Tree()
    parser = expat.ParserCreate(namespace_separator=" ")
    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = tree.start, tree.end
    parser.CharacterDataHandler, parser.EntityDeclHandler = tree.text, _check_entity
    try:
        parser.Parse(_decoded(_unzipped(data)).lstrip(), True)
    except expat.ExpatError as error:
        raise ValueError(f"it cannot be drawn ({error})") from None
    root = tree.builder.close()
    if root.tag != "svg":
        raise UnsupportedImageError("This is XML, but no SVG drawing. Send an image.")
    for element in root.iter():
        if element.tag == _FOREIGN:  # Editors keep their own data in other namespaces.
            element[:], element.text = [], None
    return root


def elements_by_id(root: Element) -> dict[str | None, Element]:
    """Where several elements share an id, the first one counts."""
    return {each.get("id"): each for each in reversed(list(root.iter()))}


def plain_id(name: str) -> str:
    """Respell an id in the characters that resvg can read within `url()`."""
    return re.sub(r"[^A-Za-z0-9_.:-]", lambda found: f"-:{ord(found[0]):x}:", name)


def referenced_id(url: str) -> str:
    """Return the id that a URL names, or an unused id if the URL points to another file."""
    return plain_id(unquote(url.strip()[1:])) if url.strip().startswith("#") else "-:outside:"


def url_targets(value: str) -> list[str]:
    """Return what each `url(...)` names, which is an id if it points into this drawing."""
    return _URL.findall(value)


def too_large(limit: str) -> InputTooLargeError:
    return InputTooLargeError(f"The SVG has more than {limit}. Send a simpler one.")


class _Tree:
    def __init__(self) -> None:
        self.builder = TreeBuilder()
        self._elements = self._depth = self._length = 0

    def start(self, name: str, attributes: dict[str, str]) -> None:
        self._elements, self._depth = self._elements + 1, self._depth + 1
        if self._elements > MAX_ELEMENTS or self._depth > _MAX_DEPTH:
            raise too_large(f"{MAX_ELEMENTS:,} elements, or {_MAX_DEPTH} levels of them")
        self._count(sum(len(key) + len(value) for key, value in attributes.items()))
        kept = {"href": attributes[_LINK]} if _LINK in attributes else {}
        for key, value in attributes.items():
            space, _, local = key.rpartition(" ")
            if space in _ATTRIBUTE_PREFIXES:
                kept[_ATTRIBUTE_PREFIXES[space] + local] = value
        self.builder.start(_tag(name), kept)

    def end(self, name: str) -> None:
        self._depth -= 1
        self.builder.end(_tag(name))

    def text(self, text: str) -> None:
        self._count(len(text))
        self.builder.data(text)

    def _count(self, length: int) -> None:
        """Entities and default attributes can make the tree longer than its file."""
        self._length += length
        if self._length > MAX_BYTES:
            raise too_large(f"{MAX_BYTES:,} bytes of markup")


def _tag(name: str) -> str:
    space, _, local = name.rpartition(" ")
    return local if space in ("", SVG, XHTML) else _FOREIGN


def _decoded(data: bytes) -> str:
    """Follow a byte order mark, or else the declared encoding, as browsers do."""
    declared = _DECLARATION.match(data.lstrip())
    label = declared[1].decode("latin-1").strip().lower() if declared else "utf-8"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        codec = _UTF_16
    elif label.startswith("utf-16"):  # A declaration that reads as ASCII cannot be in UTF-16.
        codec = codecs.lookup("utf-8")
    elif encoding := _ENCODINGS.get(_OTHER_LABELS.get(label, label)):
        codec = encoding.codec_info
    else:
        raise UnsupportedImageError(
            f"This SVG has the encoding {quoted(label)}, which is not known. Save it as UTF-8."
        )
    try:
        is_unicode = codec.name.startswith("utf")
        return codec.decode(data, "strict" if is_unicode else "replace")[0].removeprefix("\ufeff")
    except UnicodeDecodeError as error:
        raise ValueError(
            f"byte {error.start:,} is not {codec.name.upper()}, and it declares no other encoding"
        ) from None


def _unzipped(data: bytes) -> bytes:
    if not data.startswith(GZIP):
        return data
    stream = zlib.decompressobj(16 + zlib.MAX_WBITS)
    text = stream.decompress(data, MAX_BYTES + 1)
    if len(text) > MAX_BYTES:
        raise too_large(f"{MAX_BYTES:,} bytes once it is unzipped")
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
