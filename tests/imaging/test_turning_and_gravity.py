"""`orient`, `rotate`, `flip`, and the names and the smarts of `gravity`."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harness.synthetic import saved
from tests.support.cases import noise
from tests.support.convert import options_of, pixels_of
from tests.support.pictures import STORED, exif

GRID = np.uint8([[1, 2, 3], [4, 5, 6]])
FLIPPED = {"none": (), "horizontal": (1,), "vertical": (0,), "both": (0, 1)}


@pytest.mark.parametrize(
    ("parameters", "expected"),
    [
        ({"rotate": 90}, [[4, 1], [5, 2], [6, 3]]),
        ({"rotate": 180}, [[6, 5, 4], [3, 2, 1]]),
        ({"rotate": 270}, [[3, 6], [2, 5], [1, 4]]),
        ({"rotate": -90}, [[3, 6], [2, 5], [1, 4]]),
        ({"flip": "horizontal"}, [[3, 2, 1], [6, 5, 4]]),
        ({"flip": "vertical"}, [[4, 5, 6], [1, 2, 3]]),
        ({"rotate": 90, "flip": "horizontal"}, [[1, 4], [2, 5], [3, 6]]),
        ({"rotate": 90, "crop": "1,0,1,2"}, [[1], [2]]),
    ],
    ids=str,
)
def test_turning_a_grid(parameters, expected):
    assert pixels_of(saved(GRID, "PNG"), **parameters)[:, :, 0].tolist() == expected


@pytest.mark.parametrize("format", ["PNG", "TIFF"])
def test_orientation_can_be_ignored(format):
    file = saved(GRID, format, exif=exif(6))
    assert pixels_of(file)[:, :, 0].tolist() == [[4, 1], [5, 2], [6, 3]]
    assert pixels_of(file, orient=False)[:, :, 0].tolist() == GRID.tolist()


@given(
    st.tuples(st.integers(9, 70), st.integers(9, 70), st.integers(1, 4)),
    st.integers(1, 8),
    st.booleans(),
    st.sampled_from([0, 90, 180, 270, -90]),
    st.sampled_from(list(FLIPPED)),
    st.fixed_dictionaries(
        {
            "width": st.integers(1, 50),
            "height": st.integers(1, 50),
            "fit": st.sampled_from(["fill", "inside", "cover", "contain"]),
            "gravity": st.sampled_from(["smart", "top-left", "right", "0.3,0.8"]),
            "method": st.sampled_from(["triangle", "nearest", "lanczos"]),
            "crop": st.sampled_from(["", "1,2,7,5"]),
        }
    ),
)
def test_any_mix_gives_the_pixels_of_a_picture_turned_beforehand(
    shape, tag, orient, rotate, flip, rest
):
    upright = noise(*shape)
    stored = STORED[tag](upright).copy()
    turned = np.flip(np.rot90(upright if orient else stored, -rotate // 90), FLIPPED[flip])
    actual = pixels_of(
        saved(stored, "PNG", exif=exif(tag)), orient=orient, rotate=rotate, flip=flip, **rest
    )
    assert np.array_equal(actual, pixels_of(saved(turned.copy(), "PNG"), **rest))


@pytest.mark.parametrize(
    ("name", "point"),
    [
        ("top", "0.5,0"),
        ("Bottom", "0.5,1"),
        ("left", "0,0.5"),
        ("right", "1,0.5"),
        ("top-left", "0,0"),
        ("right bottom", "1,1"),
        ("centre", "0.5,0.5"),
    ],
)
def test_sides_and_corners(name, point):
    assert options_of(gravity=name) == options_of(gravity=point)


SUBJECTS = {
    "detail": noise(40, 40, 1) // 2 + 60,
    "saturation": np.uint8([20, 170, 30]),
    "light skin": np.uint8([224, 172, 140]),
    "dark skin": np.uint8([110, 70, 48]),
}


@pytest.mark.parametrize("subject", SUBJECTS)
@pytest.mark.parametrize("left", [0, 90, 300, 360])
@pytest.mark.parametrize("is_tall", [False, True])
def test_smart_centres_on_the_subject(subject, left, is_tall):
    pixels = np.full((100, 400, 3), 120, np.uint8)
    pixels[30:70, left : left + 40] = SUBJECTS[subject]
    file = saved(pixels.swapaxes(0, 1) if is_tall else pixels, "PNG")
    result = pixels_of(file, width=100, height=100, fit="cover", gravity="smart")
    columns = np.flatnonzero((result != 120).any(axis=(1 if is_tall else 0, 2)))
    assert len(columns) == 40
    assert abs(columns[0] - {0: 0, 360: 60}.get(left, 30)) <= 5


@pytest.mark.parametrize(
    "pixels",
    [
        noise(400, 100) // 128 + 90,
        noise(400, 100),
        np.arange(400).repeat(100).reshape(400, 100).T.astype("u2") // 2,
    ],
    ids=["flat", "even noise", "gradient"],
)
@pytest.mark.parametrize("fit", ["cover", "contain"])
def test_smart_falls_back_to_the_centre(pixels, fit):
    file, box = saved(pixels.astype(np.uint8), "PNG"), {"width": 100, "height": 100, "fit": fit}
    assert np.array_equal(pixels_of(file, gravity="smart", **box), pixels_of(file, **box))


def test_smart_ignores_what_is_hidden():
    pixels = np.zeros((100, 400, 4), np.uint8)
    pixels[:, :150, :3], pixels[30:70, 360:] = noise(150, 100), (200, 30, 30, 255)
    result = pixels_of(saved(pixels, "PNG"), width=100, height=100, fit="cover", gravity="smart")
    assert np.array_equal(result, pixels[:, 300:])
