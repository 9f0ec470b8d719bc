"""Declares SVG. The code that needs resvg is in `renderer`, which only helpers import."""

import re
from functools import partial
from importlib import import_module

from app.imaging.readers.declaration import Decoding, InputFormat
from app.imaging.readers.support.signatures import GZIP, HTML, without_leading_space

_ROOT_TAG = re.compile(rb"(?i)<(\w{1,20}:)?svg")

_renderer = partial(import_module, "app.imaging.svg.renderer")


def _matches(head: bytes) -> bool:
    if head.startswith(GZIP):
        return True
    if head[:2] in (b"\xff\xfe", b"\xfe\xff"):  # In UTF-16, the markup is ASCII and zeros.
        head = head[2:].replace(b"\0", b"")
    text = without_leading_space(head)
    return text.startswith(b"<") and not re.match(HTML, text) and bool(_ROOT_TAG.search(text))


FORMAT = InputFormat(
    name="svg",
    label="an SVG drawing",
    suffixes=(".svg", ".svgz"),
    matches=_matches,
    reader=lambda data: _renderer().SvgReader(data),
    decodings={"svg": Decoding(24, sample_copies=1)},
    nanoseconds_per_pixel=75,  # A higher guess would spend more on jobs that end in the long queue.
    load_codec=_renderer,
    untouched_bytes=64 << 20,  # This also covers layers that no header predicts.
    header_bytes=64 << 20,  # The whole document is parsed.
    is_drawing=True,
    other_media_type="image/svg+xml",
)
