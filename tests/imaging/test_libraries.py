"""No wheel brings a codec library older than the one whose fixes we count on."""

import sys

from app.commands import libraries

HAS_NEW_IMAGECODECS = sys.version_info >= (3, 12)
FLOORS = {
    "libjpeg-turbo in pillow": "3.2.0",
    "libwebp in pillow": "1.6.0",
    "libavif in pillow": "1.4.2",
    "libtiff in pillow": "4.7.2",
    "LittleCMS in pillow": "2.19",
    "dav1d in pillow": "1.5.3",
    "aom in pillow": "3.14.1",
    "libjpeg-turbo in simplejpeg": "3.1.2",
    "libheif in pillow-heif": "1.23.7",
    "libde265 in pillow-heif": "1.1.3",
    "libavif in imagecodecs": "1.4.0",
    "FFmpeg in av": "8.1.3",
    "PDFium in pypdfium2": "159.0.8149.0",
    "resvg in resvg": "0.47.0",
    "ISA-L in isal": "2.32.1",
    "zlib-ng in zlib-ng": "2.3.3",
    "libjxl in imagecodecs": "0.13.0" if HAS_NEW_IMAGECODECS else "0.11.2",
}


def numbers(version):
    return [int(part) for part in version.split(".")]


def test_every_library_has_a_floor_and_meets_it():
    found = libraries.versions()
    assert found.keys() == FLOORS.keys()
    assert {name: v for name, v in found.items() if numbers(v) < numbers(FLOORS[name])} == {}
