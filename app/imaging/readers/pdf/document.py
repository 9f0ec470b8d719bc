"""Draws one page of a PDF on white, through PDFium."""

import ctypes
import logging
import math
import re

import numpy as np
import pypdfium2
from PIL import Image
from pypdfium2 import raw

from app.errors import UnsupportedImageError
from app.helpers.shared import copied, empty
from app.imaging.layout import Rectangle
from app.imaging.readers.base import DecodeHints, DrawingReader, Header, scale_and_shift
from app.imaging.readers.pdf.reader import DRAWING_BYTES
from app.imaging.readers.pdf.system_fonts import SystemFonts
from app.imaging.readers.support import fonts
from kernels.samples import Pixels

_LOCKED = raw.FPDF_ERR_PASSWORD, raw.FPDF_ERR_SECURITY
_FLAGS = raw.FPDF_ANNOT | raw.FPDF_REVERSE_BYTE_ORDER | raw.FPDF_RENDER_LIMITEDIMAGECACHE
_OBJECT_SYNTAX = re.compile(rb"[0-9]\s+[0-9]{1,5}\s+obj\b|\bendobj\b|\bendstream\b")
_FONT_BYTES, _BYTES_PER_OBJECT = 16 << 20, 1 << 10
_BYTES_PER_PIXEL = {"JPXDecode": 16, "CCITTFaxDecode": 1, "JBIG2Decode": 1}
_FINE_PIXELS_PER_POINT, _MAX_OVERSAMPLING, _MAX_OVERSAMPLED_PIXELS = 2.5, 32, 4_000_000

logging.getLogger("pypdfium2").setLevel(logging.ERROR)  # The binding warns of each XFA form.
if fonts.installed:
    SystemFonts().setup()


class PdfReader(DrawingReader):
    format = "pdf"

    def __init__(self, data: bytes) -> None:
        super().__init__(data)
        if _is_cut_short(data):  # PDFium would draw what it can find.
            raise ValueError("it ends early")
        try:
            self._document = pypdfium2.PdfDocument(data)
        except pypdfium2.PdfiumError as error:
            if error.err_code in _LOCKED:
                raise UnsupportedImageError(
                    "This PDF is encrypted, and needs a password. Send a copy that does not."
                ) from None
            raise
        self._document.init_forms(raw.FPDF_FORMFILLINFO(version=2))  # No script can run.
        self.turn_to(1)

    def turn_to(self, page: int) -> None:
        self.check_page(page)
        self._index = page - 1
        self._size: tuple[float, float] = self._document.get_page_size(self._index)
        self.suggest_size(*self._size)

    def count_frames(self) -> int:
        return len(self._document)

    def header(self) -> Header:
        """Count each picture's memory, as PDFium silently skips a picture that does not fit."""
        self.held_bytes = _FONT_BYTES + 2 * len(self.data) + DRAWING_BYTES * _MAX_OVERSAMPLED_PIXELS
        self.held_bytes += max((len(font.data) for font in fonts.installed), default=0)
        for item in self._document[self._index].get_objects():
            self.held_bytes += _BYTES_PER_OBJECT
            if isinstance(item, pypdfium2.PdfImage):
                (width, height), filters = item.get_px_size(), item.get_filters() or [""]
                self.held_bytes += width * height * _BYTES_PER_PIXEL.get(filters[-1], 4)
        return super().header()

    def draw(self, hints: DecodeHints) -> Pixels:
        """Draw a small output larger and shrink it, as PDFium widens thin strokes to one pixel."""
        _, _, width, height = hints.region
        wanted = math.ceil(_FINE_PIXELS_PER_POINT / min(scale_and_shift(hints, *self._size)[:2]))
        room = math.isqrt(_MAX_OVERSAMPLED_PIXELS // (width * height))
        if (factor := min(wanted, room, _MAX_OVERSAMPLING)) <= 1:
            return self._draw_exactly(hints)
        larger = hints._replace(region=Rectangle(0, 0, factor * width, factor * height))
        return copied(np.asarray(Image.fromarray(self._draw_exactly(larger)).reduce(factor)))

    def _draw_exactly(self, hints: DecodeHints) -> Pixels:
        _, _, width, height = hints.region
        pixels = empty((height, width, 3))
        pixels.fill(255)
        x_scale, y_scale, x, y = scale_and_shift(hints, *self._size)
        matrix = raw.FS_MATRIX(x_scale, 0, 0, y_scale, x, y)
        clip = raw.FS_RECTF(0, 0, width, height)
        page, address = self._document[self._index], ctypes.c_void_p(pixels.ctypes.data)
        bitmap = raw.FPDFBitmap_CreateEx(width, height, raw.FPDFBitmap_BGR, address, 3 * width)
        if not bitmap:
            raise MemoryError
        raw.FPDF_RenderPageBitmapWithMatrix(bitmap, page, matrix, clip, _FLAGS)
        if forms := self._document.formenv:
            # Fields are drawn apart, and only onto a page that is placed on whole pixels.
            place = x, y, x_scale * self._size[0], y_scale * self._size[1]
            if max(map(abs, place)) < 1 << 30:
                raw.FPDF_FFLDraw(forms, bitmap, page, *map(round, place), 0, _FLAGS)
        raw.FPDFBitmap_Destroy(bitmap)
        self._document.close()
        return pixels


def _is_cut_short(data: bytes) -> bool:
    """Anything may follow the end marker, except more of the document.

    A linearised or updated file has several markers, so one that is cut may still have the first.
    """
    end = data.rfind(b"%%EOF")
    return end < 0 or bool(_OBJECT_SYNTAX.search(data, end))
