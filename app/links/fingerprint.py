"""Sums up everything but the request and the original that can change an answer's bytes."""

import hashlib
import platform
import zlib
from importlib import metadata
from pathlib import Path

import app
import kernels
from app.imaging.formats import RASTER_FORMATS
from app.imaging.readers.support import fonts
from app.settings import Settings

PACKAGES = (
    *("av", "coloraide", "cssselect2", "fontpkg-arimo", "imagecodecs", "isal", "numpy", "pillow"),
    *("pillow-heif", "pypdfium2", "resvg", "simplejpeg", "tinycss2", "webencodings", "zlib-ng"),
)
"""The dependencies that touch pictures. Their wheels hold the codecs."""

_CODE_SUFFIXES = ".py", ".so", ".cu", ".cuh"


def fingerprint(settings: Settings) -> str:
    """No path, clock or backend is part of this, so that the replicas of one image agree."""
    facts = settings.jpeg_decoder, platform.machine(), platform.python_version()
    versions = zlib.ZLIB_RUNTIME_VERSION, *map(_version_of, PACKAGES)
    folders = (Path(package.__path__[0]) for package in (app, kernels))
    files = [f for top in folders for f in sorted(top.rglob("*")) if f.suffix in _CODE_SUFFIXES]
    if set(settings.input_formats) - set(RASTER_FORMATS):
        files += [file for file, _ in fonts.files_in(settings.font_path)]
    digest = hashlib.sha256(repr((facts, versions)).encode())
    for file in files:
        with file.open("rb") as stream:
            digest.update(hashlib.file_digest(stream, "sha256").digest())
    return digest.hexdigest()


def _version_of(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None
