"""Bad files get a clear error, and never a partial picture."""

import base64
import gzip
import struct
import zlib
from random import Random

import numpy as np
import pytest

from app.errors import (
    DamagedImageError,
    FourtapError,
    InputTooLargeError,
    OutputTooLargeError,
    UnsupportedImageError,
)
from harness.synthetic import photo_like, saved
from tests.support.cases import noise
from tests.support.convert import pixels_of, prepare
from tests.support.pictures import png_chunk, png_claiming, quadrants
from tests.support.samples import KINDS, mid_grey_jpeg, sample


@pytest.mark.parametrize(
    ("data", "named"),
    [
        (b"%PDF-1.7\n", "PDF"),
        (b'\xef\xbb\xbf<?xml version="1.0"?>\n<svg/>', "SVG"),
        (b"\n<!DOCTYPE html><title>404</title>", "HTML"),
        (base64.b64encode(saved(quadrants(), "JPEG")), "base64"),
        (b"data:image/png;base64,AAAA", "base64"),
        (b"https://example.com/a.jpg", "fetches nothing"),
        (b'{"image": 1}', "JSON"),
        (b"photo.jpg", "put @ first"),
        (gzip.compress(b"x", mtime=0), "gzip"),
        (b"\0\0\0\x18ftypmp42\0\0\0\0mp42isom", "video"),
        (b"%!PS-Adobe-3.0 EPSF-3.0", "PostScript"),
        *((saved(quadrants(), other), "not a supported") for other in ("PPM", "TGA", "PCX", "DDS")),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_supported_image_is_named(data, named):
    with pytest.raises(UnsupportedImageError, match=named):
        prepare(data)


def outcome(data):
    try:
        return pixels_of(data)
    except FourtapError as refusal:
        return refusal.code


@pytest.mark.parametrize("kind", KINDS)
def test_a_truncated_file_gives_the_whole_picture_or_a_refusal(kind):
    data = sample(kind)
    whole = pixels_of(data)
    lengths = {*range(16, len(data), len(data) // 60 + 1), *range(len(data) - 30, len(data))}
    outcomes = {length: outcome(data[:length]) for length in lengths}
    for length, result in outcomes.items():
        assert isinstance(result, str) or np.array_equal(result, whole), length
    assert "damaged_image" in {result for result in outcomes.values() if isinstance(result, str)}


@pytest.mark.parametrize("progressive", [False, True])
@pytest.mark.parametrize("width", [900, 50])
@pytest.mark.parametrize("ending", [b"", b"\xff\xd9"])
def test_half_a_jpeg_is_never_padded_with_grey(progressive, width, ending):
    data = saved(noise(900, 600), "JPEG", progressive=progressive)
    with pytest.raises(DamagedImageError, match="JPEG file is damaged or truncated"):
        pixels_of(data[: len(data) // 2] + ending, width=width)


def test_half_a_jpeg_with_odd_sampling_is_refused():
    data = mid_grey_jpeg(400, 400, [(3, 1), (1, 1), (1, 1)])
    with pytest.raises(DamagedImageError):
        pixels_of(data[: len(data) // 2])


def test_a_harmless_warning_does_not_hide_truncation():
    data = saved(noise(200, 200), "JPEG").replace(b"\xff\xdb", b"\0\0\xff\xdb", 1)
    with pytest.raises(DamagedImageError):
        pixels_of(data[: len(data) // 2] + b"\xff\xd9")


def test_a_jpeg_frame_header_that_lists_no_components():
    data = sample("jpeg progressive").replace(b"\xff\xc2\0\x11", b"\xff\xc2\0\x08")
    with pytest.raises(DamagedImageError, match="frame header"):
        prepare(data)


def test_a_jpeg_of_endless_scans_is_refused():
    data = sample("jpeg progressive")
    last_scan = data[data.rindex(b"\xff\xda") : -2]
    with pytest.raises(DamagedImageError, match="scans"):
        pixels_of(data[:-2] + last_scan * 300 + data[-2:])


def test_a_png_whose_stream_ends_before_its_last_row():
    data = png_claiming(4, 4)[:33] + png_chunk(b"IDAT", zlib.compress(bytes(13 * 3)))
    with pytest.raises(DamagedImageError, match="ends early"):
        pixels_of(data + png_chunk(b"IEND", b""))


@pytest.mark.parametrize("picture", [noise(30, 20), quadrants(), photo_like(200, 150)])
def test_a_flipped_bit_never_changes_a_pngs_picture(picture):
    data, random, spoiled = saved(picture, "PNG"), Random(0), []
    for _ in range(600):
        at = random.randrange(8, len(data))
        spoiled.append(data[:at] + bytes([data[at] ^ 1 << random.randrange(8)]) + data[at + 1 :])
    spoiled += [data[:length] for length in range(len(data) - 40, len(data))]
    for index, result in enumerate(map(outcome, spoiled)):
        assert isinstance(result, str) or np.array_equal(result, picture), index


@pytest.mark.parametrize(
    "data",
    [
        png_claiming(20000, 20000),
        png_claiming(65536, 1),
        sample("jpeg").replace(b"\x08\0\x20\0\x30", b"\x08\xff\0\xff\0"),
        sample("gif")[:6] + b"\xff" * 4 + sample("gif")[10:],
        sample("bmp")[:18] + struct.pack("<ii", 60000, 60000) + sample("bmp")[26:],
    ],
    ids=["png", "wide png", "jpeg", "gif", "bmp"],
)
def test_too_many_pixels_are_refused_from_the_header(data):
    with pytest.raises(InputTooLargeError, match="FOURTAP_MAX_INPUT_PIXELS"):
        prepare(data, width=10)


@pytest.mark.parametrize(
    ("parameters", "named"),
    [
        ({"width": 20000}, "FOURTAP_MAX_OUTPUT_PIXELS"),
        ({"scale": "1e9"}, "65535 pixels a side"),
        ({"width": 16384, "height": 1, "format": "webp"}, "webp takes at most 16383"),
        ({"width": 65501, "height": 1, "format": "jpeg"}, "jpeg takes at most 65500"),
        ({"width": 32769, "height": 1, "format": "avif"}, "avif takes at most 32768"),
    ],
)
def test_too_large_an_output_is_refused_before_decoding(parameters, named):
    with pytest.raises(OutputTooLargeError, match=named):
        prepare(png_claiming(48, 32), **parameters)
