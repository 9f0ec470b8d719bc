"""Draws one page of a PDF on white, through PDFium."""

import ctypes

import pypdfium2
from pypdfium2 import raw

from app.errors import UnsupportedImageError
from app.helpers.shared import empty
from app.imaging.readers.base import DecodeHints, DrawingReader, Header, scale_and_shift
from kernels.samples import Pixels

_LOCKED = raw.FPDF_ERR_PASSWORD, raw.FPDF_ERR_SECURITY
_FLAGS = raw.FPDF_ANNOT | raw.FPDF_REVERSE_BYTE_ORDER | raw.FPDF_RENDER_LIMITEDIMAGECACHE
_MAX_TRAILING_BYTES = 4 << 10
_FONT_BYTES, _BYTES_PER_OBJECT = 16 << 20, 1 << 10
_BYTES_PER_PIXEL = {"JPXDecode": 16, "CCITTFaxDecode": 1, "JBIG2Decode": 1}


class PdfReader(DrawingReader):
    format = "pdf"

    def __init__(self, data: bytes) -> None:
        super().__init__(data)
        # PDFium would draw what it can find of a file that is cut short.
        if b"%%EOF" not in data.rstrip(b"\0\t\n\r ")[-_MAX_TRAILING_BYTES:]:
            raise ValueError("it ends early")
        try:
            self._document = pypdfium2.PdfDocument(data)
        except pypdfium2.PdfiumError as error:
            if error.err_code in _LOCKED:
                raise UnsupportedImageError(
                    "This PDF is encrypted, and needs a password. Send a copy that does not."
                ) from None
            raise
        self.turn_to(1)

    def turn_to(self, page: int) -> None:
        self.check_page(page)
        self._index = page - 1
        self._size: tuple[float, float] = self._document.get_page_size(self._index)
        self.stored_width, self.stored_height = (max(1, round(side)) for side in self._size)

    def count_frames(self) -> int:
        return len(self._document)

    def header(self) -> Header:
        """Count each picture's memory, as PDFium silently skips one that it has no room for."""
        self.held_bytes = _FONT_BYTES + 2 * len(self.data)
        for item in self._document[self._index].get_objects():
            self.held_bytes += _BYTES_PER_OBJECT
            if isinstance(item, pypdfium2.PdfImage):
                (width, height), filters = item.get_px_size(), item.get_filters() or [""]
                self.held_bytes += width * height * _BYTES_PER_PIXEL.get(filters[-1], 4)
        return super().header()

    def draw(self, hints: DecodeHints) -> Pixels:
        _, _, width, height = hints.region
        pixels = empty((height, width, 3))
        pixels.fill(255)
        x_scale, y_scale, x, y = scale_and_shift(hints, *self._size)
        matrix, clip = (
            raw.FS_MATRIX(x_scale, 0, 0, y_scale, x, y),
            raw.FS_RECTF(0, 0, width, height),
        )
        page, address = self._document[self._index], ctypes.c_void_p(pixels.ctypes.data)
        bitmap = raw.FPDFBitmap_CreateEx(width, height, raw.FPDFBitmap_BGR, address, 3 * width)
        if not bitmap:
            raise MemoryError
        raw.FPDF_RenderPageBitmapWithMatrix(bitmap, page, matrix, clip, _FLAGS)
        raw.FPDFBitmap_Destroy(bitmap)
        self._document.close()
        return pixels
