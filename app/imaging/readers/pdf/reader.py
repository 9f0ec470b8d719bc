"""Declares PDF. The code that needs PDFium is in `document`, which only helpers import."""

from functools import partial
from importlib import import_module

from app.imaging.readers.declaration import Decoding, InputFormat
from app.imaging.readers.support.signatures import without_leading_space

_document = partial(import_module, "app.imaging.readers.pdf.document")

FORMAT = InputFormat(
    name="pdf",
    label="a PDF document",
    suffixes=(".pdf",),
    matches=lambda head: without_leading_space(head[:1024]).startswith(b"%PDF"),
    reader=lambda data: _document().PdfReader(data),
    decodings={"pdf": Decoding(12)},  # This allows for a layer or two of transparency.
    nanoseconds_per_pixel=100,
    load_codec=_document,
    untouched_bytes=64 << 20,  # This also covers layers that no header predicts.
    header_bytes=64 << 20,  # The whole page is parsed.
    is_drawing=True,
)
