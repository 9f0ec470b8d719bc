"""Lists the codec libraries inside our wheels, which no package scanner can see."""

import re
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import isal
from PIL import features
from zlib_ng import zlib_ng

_IN_PILLOW = {
    "libjpeg_turbo": "libjpeg-turbo",
    "webp": "libwebp",
    "avif": "libavif",
    "libtiff": "libtiff",
    "littlecms2": "LittleCMS",
}


def versions() -> dict[str, str]:
    """Return the version of each library, named with its wheel. Missing extras are left out."""
    found: dict[str, object] = {
        f"{name} in pillow": features.version(key) for key, name in _IN_PILLOW.items()
    }
    with suppress(ImportError):
        for name, version in re.findall(
            r"(\w+) \[.*?\]:(\S+)", import_module("PIL._avif").codec_versions()
        ):
            found[f"{name} in pillow"] = version
    found["libjpeg-turbo in simplejpeg"] = _written_in("simplejpeg._jpeg", b"turbo version ")
    heif = import_module("pillow_heif").libheif_info()
    found["libheif in pillow-heif"] = heif["libheif"]
    found["libde265 in pillow-heif"] = heif["decoders"].get("libde265")
    found["ISA-L in isal"] = isal.ISAL_VERSION
    found["zlib-ng in zlib-ng"] = zlib_ng.ZLIBNG_RUNTIME_VERSION
    with suppress(ImportError):
        found["libjxl in imagecodecs"] = import_module("imagecodecs").jpegxl_version()
        found["libavif in imagecodecs"] = import_module("imagecodecs").avif_version()
    with suppress(ImportError):
        found["FFmpeg in av"] = import_module("av").ffmpeg_version_info
    with suppress(ImportError):
        found["PDFium in pypdfium2"] = import_module("pypdfium2").PDFIUM_INFO
    with suppress(ImportError):
        found["resvg in resvg"] = _written_in("resvg._resvg", b"/resvg-")
    numbers = {name: re.search(r"\d+(\.\d+)+", str(text)) for name, text in found.items()}
    return {name: number[0] if number else "unknown" for name, number in numbers.items()}


def _written_in(module: str, label: bytes) -> bytes | None:
    """Search the binary of a library that has no call to report its version."""
    binary = Path(import_module(module).__file__ or "").read_bytes()
    match = re.search(re.escape(label) + rb"[0-9.]+", binary)
    return match and match[0]
