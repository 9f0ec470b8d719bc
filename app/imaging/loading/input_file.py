"""Identifies a file's format from its first bytes, or says what was sent in its place."""

import re
import struct
from collections.abc import Collection
from contextlib import suppress
from typing import Any

from app.errors import NoImageError, UnsupportedImageError
from app.imaging.formats import INPUT_FORMATS, RASTER_FORMATS
from app.imaging.readers.base import Data
from app.imaging.readers.declaration import SIGNATURE_BYTES, InputFormat, Opener
from app.imaging.readers.support.signatures import GZIP, HTML, RAW_ADVICE, without_leading_space

*_LABELS, _LAST_LABEL = (INPUT_FORMATS[name].label for name in RASTER_FORMATS)
_SEND = f"Send a {', '.join(_LABELS)} or {_LAST_LABEL} file."
_RASTERISE = "Render it to PNG or JPEG first."
_COMMON_MISTAKES = (
    (
        rb"IIR[OS]|MMOR|IIU\0|FUJIFILMCCD|\0MRM|FOVb|II.{4}HEAPCCDR|....ftypcrx ",
        "camera RAW",
        RAW_ADVICE,
    ),
    (HTML, "an HTML page", "Check that the download worked."),
    (
        rb"(?i)data:image/|/9j/|iVBORw0K|R0lGOD|UklGR|[a-z0-9+/\r\n]{200}",
        "base64 text",
        "Decode it and send the bytes themselves.",
    ),
    (rb"(?i)(url=)?https?(:|%3a)", "a URL", "fourtap fetches nothing; send the file's bytes."),
    (rb"[{\[]", "JSON text", "Send the image as the raw body, or as a form's file."),
    (rb"--.*Content-Disposition", "a multipart form", "Send its Content-Type and boundary too."),
    (
        rb".{1,3}PNG|.{8,10}\0\0\0[\r\n]IHDR",
        "a PNG with a damaged signature",
        "Send it as binary, not as text.",
    ),
    (rb"PK\x03\x04", "a ZIP archive", "Send one image at a time."),
    (rb"8BPS", "a Photoshop document", _RASTERISE),
    (rb"%!PS", "PostScript", _RASTERISE),
    (rb"....jP  |\xff\x4f\xff\x51", "JPEG 2000", _SEND),
    (rb"....ftyp|\x1a\x45\xdf\xa3", "a video or another media container", _SEND),
    (
        rb"(?i)[^\0\n]{1,200}\.(jpe?g|png|webp|gif|heic)\s*$",
        "a file name",
        "With curl, put @ first.",
    ),
)


class InputFile:
    """An upload whose format is known."""

    def __init__(self, data: Data, format_name: str, may_open_in_process: bool = True) -> None:
        self.data = data
        self.format = INPUT_FORMATS[format_name]
        self._needs_check = may_open_in_process
        self._opener: Opener | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return InputFile, (self.data, self.format.name, False)

    def in_process_opener(self) -> Opener | None:
        """Return None if only a helper may read the file. The first call parses its header."""
        if self._needs_check:
            self._needs_check = False
            with suppress(ValueError, LookupError, SyntaxError, struct.error):
                self._opener = self.format.check_in_process(self.data)
        return self._opener


def identify(data: Data, allowed: Collection[str] = INPUT_FORMATS) -> InputFile:
    """Raise an error that names the cause, unless the data has one of the allowed formats."""
    if not data:
        raise NoImageError(
            "There is no image. Send its bytes as the body, or as the file of a multipart form."
        )
    head = data[:SIGNATURE_BYTES]
    format = format_of(head)
    if format is None:
        raise _not_an_image(head)
    if format.name not in allowed:
        raise _not_allowed(head, format, allowed)
    return InputFile(data, format.name)


def format_of(head: bytes) -> InputFormat | None:
    return next((each for each in INPUT_FORMATS.values() if each.matches(head)), None)


def _not_an_image(head: bytes) -> UnsupportedImageError:
    text = without_leading_space(head[:1024])
    for pattern, found, advice in _COMMON_MISTAKES:
        if re.match(pattern, text, re.DOTALL):
            return UnsupportedImageError(f"This is {found}, not a supported image. {advice}")
    return UnsupportedImageError(f"This is not a supported image. {_SEND}")


def _not_allowed(
    head: bytes, format: InputFormat, allowed: Collection[str]
) -> UnsupportedImageError:
    if head.startswith(GZIP):
        return UnsupportedImageError(
            "This is gzip data, not a supported image. Send the image uncompressed. "
            "For a gzipped SVG, add svg to FOURTAP_INPUT_FORMATS."
        )
    advice = _RASTERISE if format.is_drawing else f"Send one of {', '.join(allowed)}."
    return UnsupportedImageError(
        f"This is {format.label}, which this server is not set to read. "
        f"{advice} Or add {format.name} to FOURTAP_INPUT_FORMATS."
    )
