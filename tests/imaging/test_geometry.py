"""Sizes, fits, crops, orientation and shrink-on-load."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from app.errors import ParameterError
from harness.synthetic import photo_like, saved
from kernels import ALIGNMENTS
from tests.support.cases import noise
from tests.support.convert import factors, pixels_of, prepare
from tests.support.pictures import STORED, corners, exif, png_claiming, psnr, quadrants
from tests.support.samples import heic

BOX = {"width": 50, "height": 50}


@pytest.mark.parametrize(
    ("source", "parameters", "expected"),
    [
        ((500, 399), {"width": 100}, (100, 80)),
        ((399, 500), {"height": 100}, (80, 100)),
        ((200, 101), {"width": 100}, (100, 51)),
        ((1000, 4), {**BOX, "fit": "inside"}, (50, 1)),
        ((10, 6), {"scale": "75%"}, (8, 5)),
        ((10, 6), {"scale": 0.001}, (1, 1)),
        ((200, 100), BOX, (50, 50)),
        ((200, 100), {**BOX, "fit": "inside"}, (50, 25)),
        ((200, 100), {**BOX, "fit": "outside"}, (100, 50)),
        ((200, 100), {**BOX, "fit": "cover"}, (50, 50)),
        ((200, 100), {**BOX, "fit": "contain"}, (50, 50)),
        ((200, 100), {"width": 50, "fit": "cover"}, (50, 25)),
        ((200, 100), {"width": 50, "crop": "10,10,20,40"}, (50, 100)),
        ((40, 20), {"width": 50, "enlarge": False}, (40, 20)),
        ((80, 20), {**BOX, "enlarge": False}, (50, 20)),
        ((80, 20), {**BOX, "fit": "cover", "enlarge": False}, (50, 20)),
        ((40, 20), {**BOX, "fit": "contain", "enlarge": False}, (50, 50)),
    ],
)
@pytest.mark.parametrize("format", ["PNG", "JPEG"])
def test_output_size(source, parameters, expected, format):
    assert pixels_of(saved(noise(*source), format), **parameters).shape[1::-1] == expected


SIDES = st.integers(1, 3000)


@given(
    SIDES,
    SIDES,
    SIDES,
    SIDES,
    st.sampled_from(["cover", "contain"]),
    st.sampled_from(["0,1", ".3,.6"]),
)
def test_cover_and_contain_stay_within_source_and_canvas(w, h, width, height, fit, gravity):
    spec = prepare(png_claiming(w, h), width=width, height=height, fit=fit, gravity=gravity)
    (layout,) = spec.layouts
    assert layout.size == (width, height)
    for extent, source in ((layout.x, w), (layout.y, h)):
        assert 0 <= extent.start < extent.start + extent.span <= source
        assert 0 <= extent.offset < extent.offset + extent.length <= extent.canvas


@pytest.mark.parametrize(
    ("gravity", "left"),
    [("west", 0), ("center", 20), ("northeast", 40), ("0.25,0.9", 5), ("0.1,0", 0)],
)
def test_cover_keeps_the_part_that_gravity_names(gravity, left):
    pixels = noise(60, 20)
    result = pixels_of(saved(pixels, "PNG"), width=20, height=20, fit="cover", gravity=gravity)
    assert np.array_equal(result, pixels[:, left : left + 20])


@pytest.mark.parametrize(("gravity", "top"), [("north", 0), ("center", 2), ("southwest", 4)])
@pytest.mark.parametrize(
    ("background", "padding"),
    [("", [0, 0, 0, 0]), ("navy", [0, 0, 128]), ("#10203040", [16, 32, 48, 64])],
)
def test_contain_pads_with_the_background(gravity, top, background, padding):
    pixels = noise(6, 2)
    parameters = {"fit": "contain", "gravity": gravity, "background": background}
    expected = np.full((6, 6, len(padding)), padding)
    expected[top : top + 2] = np.dstack([pixels, np.full((2, 6), 255)])[:, :, : len(padding)]
    assert np.array_equal(
        pixels_of(saved(pixels, "PNG"), width=6, height=6, **parameters), expected
    )


@pytest.mark.parametrize(("background", "padding"), [("white", [255]), ("red", [255, 0, 0])])
def test_grey_takes_colour_only_from_its_padding(background, padding):
    file = saved(noise(6, 2, 1), "PNG")
    result = pixels_of(file, width=6, height=6, fit="contain", background=background)
    assert result[0, 0].tolist() == padding


def test_nothing_outside_a_crop_reaches_the_result():
    pixels = noise(60, 40)
    cropped = pixels_of(saved(pixels, "PNG"), crop="7,5,30,20", width=11, method="lanczos")
    assert np.array_equal(
        cropped, pixels_of(saved(pixels[5:25, 7:37], "PNG"), width=11, method="lanczos")
    )
    with pytest.raises(ParameterError, match="60x40"):
        prepare(saved(pixels, "PNG"), crop="31,0,30,1")


@pytest.mark.parametrize("orientation", STORED)
@pytest.mark.parametrize("format", ["JPEG", "PNG", "WEBP", "TIFF", "AVIF", "HEIC"])
def test_orientation_is_applied_exactly_once(orientation, format):
    stored, tags = STORED[orientation](quadrants()).copy(), exif(orientation)
    file = heic(stored, exif=tags) if format == "HEIC" else saved(stored, format, exif=tags)
    result = pixels_of(file, width=24)
    assert result.shape == (16, 24, 3)
    assert np.abs(corners(result) - corners(quadrants())).max() <= 8


@pytest.mark.parametrize("orientation", range(2, 9))
@pytest.mark.parametrize("channels", [1, 3, 4])
def test_a_turned_file_gives_the_pixels_of_an_upright_one(orientation, channels):
    pixels = noise(61, 43, channels)
    upright = saved(pixels, "PNG")
    turned = saved(STORED[orientation](pixels).copy(), "PNG", exif=exif(orientation))
    methods = "triangle", "nearest", "nearest-floor", "lanczos"
    for align, method, fit in product(ALIGNMENTS, methods, ("cover", "contain")):
        parameters = {"align": align, "method": method, "fit": fit, "gravity": "0.2,0.9"}
        parameters |= {"crop": "3,8,50,30", "width": 20, "height": 25}
        assert np.array_equal(pixels_of(turned, **parameters), pixels_of(upright, **parameters))


@pytest.mark.parametrize("format", ["JPEG", "PNG", "WEBP"])
@pytest.mark.parametrize(
    "tags",
    [b"Exif\0\0", b"Exif\0\0II*\0\xff\xff\xff\xff", b"Exif\0\0junk" * 9, exif(9), exif(6)[:20]],
)
def test_malformed_exif_is_ignored(format, tags):
    assert pixels_of(saved(quadrants(), format, exif=tags)).shape == (32, 48, 3)


@pytest.fixture(scope="module")
def photo():
    return photo_like(1603, 1205)


@pytest.mark.parametrize("orientation", [1, 3, 6, 7])
@pytest.mark.parametrize(("width", "shrink"), [(290, 2), (115, 4), (50, 8)])
@pytest.mark.parametrize("decoder", ["auto", "library"])
def test_shrink_on_load_shifts_nothing(photo, orientation, width, shrink, decoder):
    file = saved(STORED[orientation](photo).copy(), "JPEG", quality=92, exif=exif(orientation))
    assert max(factors(file, decoder, width=width)) == shrink
    drafted = pixels_of(file, width=width, jpeg_decoder=decoder)
    full = pixels_of(file, width=width, draft=False)
    assert psnr(drafted, full) >= 45
    for axis in (0, 1):  # a shift shows as a difference in proportion to the slope
        slope = np.gradient(full.astype(float), axis=axis)
        assert abs(((drafted - full.astype(float)) * slope).sum() / (slope**2).sum()) < 0.01


@pytest.mark.parametrize(
    "parameters",
    [
        {"draft": False},
        {"linear": True},
        *({"method": method} for method in ("bilinear", "nearest", "nearest-floor")),
        *({"align": align} for align in ("origin", "corners")),
    ],
)
def test_when_shrink_on_load_is_never_used(parameters):
    file = saved(Image.new("RGB", (1603, 1205)), "JPEG")
    assert factors(file, width=60, **parameters) == (1, 1)
