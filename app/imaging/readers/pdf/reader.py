"""Declares PDF. The code that needs PDFium is in `document`, which only helpers import."""

import re
from functools import partial
from importlib import import_module

from app.imaging.readers.declaration import Decoding, InputFormat

DRAWING_BYTES = 12
"""The memory for each pixel that is drawn. It allows for a layer or two of transparency."""

_MAX_HEADER_END = 1024 + len(b"%PDF")

_document = partial(import_module, "app.imaging.readers.pdf.document")


def _matches(head: bytes) -> bool:
    """Find `%PDF` near the start, as viewers do, but not inside an archive or an SVG."""
    before, header, _ = head[:_MAX_HEADER_END].partition(b"%PDF")
    return bool(header) and not re.search(
        rb"\APK\x03\x04|\A\x1f\x8b|<(\w+:)?svg|<\?xml|<!--", before
    )


FORMAT = InputFormat(
    name="pdf",
    label="a PDF document",
    suffixes=(".pdf",),
    matches=_matches,
    reader=lambda data: _document().PdfReader(data),
    decodings={"pdf": Decoding(DRAWING_BYTES)},
    nanoseconds_per_pixel=100,
    load_codec=_document,
    untouched_bytes=64 << 20,  # This also covers layers that no header predicts.
    header_bytes=64 << 20,  # The whole page is parsed.
    is_drawing=True,
    other_media_type="application/pdf",
)
