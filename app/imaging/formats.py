"""The list of formats. Everything else about a format is declared in its own module."""

from collections.abc import Collection
from importlib import import_module

from app.imaging.readers.declaration import InputFormat
from app.imaging.writers.declaration import OutputFormat

# An upload has the first input format whose signature it matches. The first output is the default.
_MODULES = (
    "app.imaging.readers.jpeg.reader",
    "app.imaging.readers.png.reader",
    "app.imaging.readers.webp.reader",
    "app.imaging.readers.gif",
    "app.imaging.readers.heif.avif",
    "app.imaging.readers.heif.heic",
    "app.imaging.readers.tiff.reader",
    "app.imaging.readers.bmp.reader",
    "app.imaging.readers.bmp.ico",
    "app.imaging.readers.jxl",
    "app.imaging.readers.pdf.reader",
    "app.imaging.svg.reader",
    "app.imaging.writers.png",
    "app.imaging.writers.jpeg",
    "app.imaging.writers.webp",
    "app.imaging.writers.avif",
    "app.imaging.writers.gif",
    "app.imaging.writers.jxl",
)

_DECLARED = {module: import_module(module).FORMAT for module in _MODULES}

INPUT_FORMATS = {each.name: each for each in _DECLARED.values() if isinstance(each, InputFormat)}
OUTPUT_FORMATS = {each.name: each for each in _DECLARED.values() if isinstance(each, OutputFormat)}

RASTER_FORMATS = tuple(name for name, each in INPUT_FORMATS.items() if not each.is_drawing)
MEDIA_TYPES = tuple(each.media_type for each in OUTPUT_FORMATS.values())
MEDIA_SUFFIXES = {each.media_type: each.suffixes for each in _DECLARED.values()}


def codec_loaders(input_formats: Collection[str]) -> list[str]:
    """Name the functions that load the codecs of these inputs and of every output."""
    return [
        f"{module}:FORMAT.load_codec"
        for module, each in _DECLARED.items()
        if isinstance(each, OutputFormat) or each.name in input_formats
    ]
