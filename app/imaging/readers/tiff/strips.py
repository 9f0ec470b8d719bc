"""Reads a TIFF's strips of packed samples through libtiff, a band at a time and with no copy."""

import ctypes
import io
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from ctypes import CFUNCTYPE, POINTER, c_char_p, c_int, c_size_t, c_ssize_t, c_uint64, c_void_p

import numpy as np

from app.errors import UnsupportedFeatureError
from app.imaging.native_libraries import address_of, linked_by
from app.imaging.readers.support.samples import Samples
from app.imaging.readers.tiff.page import MAX_STRIP_BYTES, Page
from app.imaging.readers.tiff.patched import PatchedFile

LIBRARY = linked_by("PIL._imaging", "TIFFClientOpen")

_BAND_BYTES = 1 << 19
_BAND_STEP = 8
"""A band's rows are a multiple of this, so that no shrink factor leaves any over."""
_MOVE = CFUNCTYPE(c_ssize_t, c_void_p, c_void_p, c_ssize_t)
_LACKS = re.compile(r"(?i)not (supported|implemented|configured)|unsupported|can ?not handle|sorry")
_complaints = threading.local()


@CFUNCTYPE(None, c_char_p, c_char_p, c_void_p)  # type: ignore[untyped-decorator]
def _note_complaint(_where: bytes, pattern: bytes, arguments: int) -> None:
    text = ctypes.create_string_buffer(160)
    ctypes.pythonapi.PyOS_vsnprintf(text, c_size_t(len(text)), pattern, c_void_p(arguments))
    if _LACKS.search(complaint := text.value.decode(errors="replace")):
        _complaints.lack = complaint


if LIBRARY:  # libtiff's own handlers would print into our log.
    LIBRARY.TIFFSetWarningHandler(None)
    LIBRARY.TIFFSetErrorHandler(_note_complaint)


@contextmanager
def reporting_unsupported_features() -> Iterator[None]:
    """Report a feature that libtiff lacks, where Pillow says only that decoding failed."""
    _complaints.lack = None
    try:
        yield
    except (OSError, ValueError) as error:
        if lack := _complaints.lack or ("raw mode" in str(error) and str(error)):
            raise UnsupportedFeatureError("tiff", f"a rare feature ({lack})") from None
        raise


def bands_of(page: Page) -> Iterator[Samples]:
    """Yield bands of rows, each valid until the next, or raise ValueError."""
    assert LIBRARY
    strip, row_bytes = page.strip_rows, page.width * page.pixel_bytes
    # Reading whole strips is quicker, but one strip may hold the whole picture.
    step = strip if strip * row_bytes <= MAX_STRIP_BYTES else 1
    rows = step * max(1, _BAND_BYTES // (row_bytes * _BAND_STEP) * _BAND_STEP // step)
    band = np.empty((rows, page.width, page.channels), f"u{page.bits[0] // 8}")
    with _opened(page, LIBRARY) as file:
        if LIBRARY.TIFFScanlineSize(file) != row_bytes or LIBRARY.TIFFIsTiled(file):
            raise ValueError("its directory contradicts itself")
        for top in range(0, page.height, rows):
            filled = band[: page.height - top]
            for y in range(0, len(filled), step):
                into, nbytes = c_void_p(filled[y].ctypes.data), filled[y : y + step].nbytes
                if step == strip:
                    number, size = (top + y) // strip, c_ssize_t(nbytes)
                    is_read = page.read_lzw(number, filled[y : y + step]) or (
                        LIBRARY.TIFFReadEncodedStrip(file, number, into, size) == nbytes
                    )
                else:
                    is_read = LIBRARY.TIFFReadScanline(file, into, top + y, 0) == 1
                if not is_read:
                    raise ValueError("its pixel data ends early or is invalid")
            yield filled


@contextmanager
def _opened(page: Page, library: ctypes.CDLL) -> Iterator[c_void_p]:
    data, stream = page.tags.data, PatchedFile(page.tags.data, page.tags.as_first({}))

    def read(_: int, into: int, size: int) -> int:
        piece = stream.read(size)
        ctypes.memmove(into, piece, len(piece))
        return len(piece)

    def lend(
        _: int, address: "ctypes._Pointer[c_void_p]", size: "ctypes._Pointer[c_uint64]"
    ) -> int:
        address[0], size[0] = address_of(data), len(data)
        return True

    procedures = (
        _MOVE(read),
        _MOVE(lambda *_: 0),
        CFUNCTYPE(c_uint64, c_void_p, c_uint64, c_int)(
            lambda _, offset, whence: min(stream.seek(offset, min(whence, io.SEEK_END)), 1 << 62)
        ),
        CFUNCTYPE(c_int, c_void_p)(lambda _: 0),
        CFUNCTYPE(c_uint64, c_void_p)(lambda _: len(data)),
        CFUNCTYPE(c_int, c_void_p, POINTER(c_void_p), POINTER(c_uint64))(lend),
        CFUNCTYPE(None, c_void_p, c_void_p, c_uint64)(lambda *_: None),
    )
    # With "c", libtiff leaves the strips as the file has them.
    file = c_void_p(library.TIFFClientOpen(b"upload", b"rc", None, *procedures))
    if not file:
        raise ValueError("its directory is invalid")
    try:
        yield file
    finally:
        library.TIFFClose(file)
