"""Credits in every place and code page, and TIFFs that say too little or ask too much."""

import io
import struct

import numpy as np
import pytest
import tifffile
from PIL import Image

from app.errors import UnsupportedImageError
from app.imaging.loading import decoding
from app.imaging.loading.input_file import identify
from harness.synthetic import saved
from tests.support.cases import noise
from tests.support.convert import pixels_of
from tests.support.pictures import quadrants
from tests.support.samples import sample, segment

NAME, NOTICE = "\u0160imon O\u2019Example", "\xa9 2020\u20132024"
FIELDS = (80, NAME), (80, "Ann"), (116, NOTICE)
IPTC = b"".join(struct.pack(">3BH", 0x1C, 2, n, len(t)) + t.encode("cp1252") for n, t in FIELDS)


def credits_of(file):
    return decoding.probe(identify(file), credits=True).credits


def tiff(samples, **options):
    file = io.BytesIO()
    tifffile.imwrite(file, samples, **options)
    return file.getvalue()


@pytest.mark.parametrize("name", [b"\0\0", b"\4IPTC\0"])
def test_every_by_line_keeps_its_letters(name):
    resources = b"Photoshop 3.0\x008BIM\4\4" + name + len(IPTC).to_bytes(4) + IPTC
    file = sample("jpeg")[:2] + segment(0xED, resources) + sample("jpeg")[2:]
    assert credits_of(file) == (f"{NAME}; Ann", NOTICE)


@pytest.mark.parametrize("kind", ["B", "I"])
def test_a_tiffs_iptc(kind):
    values = np.frombuffer(IPTC + bytes(-len(IPTC) % 4), kind)
    file = tiff(quadrants(), extratags=[(33723, kind, len(values), values, True)])
    assert credits_of(file) == (f"{NAME}; Ann", NOTICE)


@pytest.mark.parametrize("format", ["JPEG", "TIFF"])
def test_the_author_that_windows_writes(format):
    tags = Image.Exif()
    tags[0x9C9D] = (NAME + "\0").encode("utf-16-le")
    assert credits_of(saved(quadrants(), format, exif=tags)).artist == NAME


@pytest.mark.parametrize(
    ("in_exif", "in_xmp", "expected"),
    [("???? ??", "\u5c71\u7530", 1), ("?imon", NAME, 1), ("Who?", "Ann", 0), ("Ann", NAME, 0)],
)
def test_a_sound_name_beats_question_marks(in_exif, in_xmp, expected):
    tags, xmp = Image.Exif(), f"<dc:creator><rdf:li>{in_xmp}</rdf:li></dc:creator>".encode()
    tags[0x013B] = in_exif
    file = saved(quadrants(), "JPEG", exif=tags, xmp=xmp)
    assert credits_of(file).artist == (in_exif, in_xmp)[expected]


def with_entry(file, tag, new_tag, value):
    start = file.index(struct.pack("<HHI", tag, 3, 1))
    return file[:start] + struct.pack("<HHIH", new_tag, 3, 1, value) + file[start + 10 :]


@pytest.mark.parametrize("options", [{}, {"compression": "zlib"}, {"tile": (16, 16)}], ids=str)
@pytest.mark.parametrize("channels", [1, 3])
def test_a_tiff_that_names_no_colour_space(channels, options):
    pixels = noise(37, 21, channels)
    file = with_entry(tiff(pixels.squeeze(), **options), 262, 263, 1)
    assert np.array_equal(pixels_of(file), pixels)


@pytest.mark.parametrize(("mode", "predictor"), [("1", 2), ("P", 3), ("RGB", 34892)])
def test_what_libtiff_lacks_is_no_damage(mode, predictor):
    image = Image.fromarray(quadrants()).convert(mode)
    file = saved(image, "TIFF", compression="tiff_lzw", tiffinfo={317: 1})
    with pytest.raises(UnsupportedImageError, match=r"(?i)predictor"):
        pixels_of(with_entry(file, 317, 317, predictor))
