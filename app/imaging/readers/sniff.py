"""Names a file's format from its first bytes, or says what was sent in its place."""

import re
from collections.abc import Collection

from app.errors import NoImageError, UnsupportedImageError
from app.imaging.readers.source import Data

_SIGNATURES = {
    "jpeg": rb"\xff\xd8\xff",
    "png": rb"\x89PNG\r\n\x1a\n",
    "webp": rb"RIFF....WEBP",
    "gif": rb"GIF8[79]a",
    "tiff": rb"II[*+]\0|MM\0[*+]",
    "bmp": rb"BM.{12}[\x0c\x10\x28\x34\x38\x40\x6c\x7c]\0\0\0",
    "ico": rb"\0\0\x01\0[^\0]\0",
    "jxl": rb"\xff\x0a|\0\0\0\x0cJXL \r\n\x87\n",
}
_HEIF_BRANDS = {
    "avif": {b"avif", b"avis"},
    "heic": {b"heic", b"heix", b"heim", b"heis", b"hevc", b"hevx", b"mif1", b"msf1"},
}

_SEND = "Send a JPEG, PNG, WebP, GIF, AVIF, HEIC, TIFF, BMP, ICO or JPEG XL file."
_RASTERISE = "Render it to PNG or JPEG first."
_HTML = rb"(?i)<!doctype html|<html|<head|<body"
_SVG = re.compile(rb"(?i)<(\w{1,20}:)?svg")
_MOST_PROLOGUE_BYTES = 64 << 10
_CALLED = {"pdf": "a PDF document", "svg": "an SVG drawing"}
GZIP = b"\x1f\x8b"
RAW_ADVICE = "Develop it into a JPEG or a TIFF first."
_MISTAKES = (
    (
        rb"IIR[OS]|MMOR|IIU\0|FUJIFILMCCD|\0MRM|FOVb|II.{4}HEAPCCDR|....ftypcrx ",
        "camera RAW",
        RAW_ADVICE,
    ),
    (_HTML, "an HTML page", "Check that the download worked."),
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


_ANY_SIGNATURE = re.compile(
    b"|".join(b"(?P<%s>%s)" % (name.encode(), each) for name, each in _SIGNATURES.items()),
    re.DOTALL,
)


def signed_as(head: bytes) -> str | None:
    match = _ANY_SIGNATURE.match(head)
    return match.lastgroup if match else None


def sniff(data: Data) -> str:
    if not data:
        raise NoImageError(
            "There is no image. Send its bytes as the body, or as the file of a multipart form."
        )
    head = data[:1024]
    if name := signed_as(head):
        return name
    if head[4:8] == b"ftyp":
        end = min(int.from_bytes(head[:4]), len(head))
        brands = {head[start : start + 4] for start in range(8, end, 4)}
        for name, known in _HEIF_BRANDS.items():
            if brands & known:
                return name
    text = head.removeprefix(b"\xef\xbb\xbf").lstrip()
    if text.startswith(b"%PDF"):
        return "pdf"
    if head.startswith(GZIP) or (not re.match(_HTML, text) and _starts_as_svg(data)):
        return "svg"
    for pattern, found, advice in _MISTAKES:
        if re.match(pattern, text, re.DOTALL):
            raise UnsupportedImageError(f"This is {found}, not a supported image. {advice}")
    raise UnsupportedImageError(f"This is not a supported image. {_SEND}")


def check_format(data: Data, allowed: Collection[str]) -> None:
    if (name := sniff(data)) in allowed:
        return
    if data[:2] == GZIP:
        raise UnsupportedImageError(
            "This is gzip data, not a supported image. Send the image uncompressed. "
            "For a gzipped SVG, add svg to FOURTAP_INPUT_FORMATS."
        )
    advice = _RASTERISE if name in _CALLED else f"Send one of {', '.join(allowed)}."
    raise UnsupportedImageError(
        f"This is {_CALLED.get(name, name.upper())}, which this server is not set to read. "
        f"{advice} Or add {name} to FOURTAP_INPUT_FORMATS."
    )


def _starts_as_svg(data: Data) -> bool:
    start = data[:_MOST_PROLOGUE_BYTES]
    if start[:2] in (b"\xff\xfe", b"\xfe\xff"):  # UTF-16, of which the markup is ASCII
        start = start[2:].replace(b"\0", b"")
    return start.removeprefix(b"\xef\xbb\xbf").lstrip()[:1] == b"<" and bool(_SVG.search(start))
