"""`kernels.resize` beside the libraries that the docs say it matches."""

import cv2
import numpy as np
import pytest
from PIL import Image

import kernels
from tests.support.cases import noise

SIZES = [(31, 17), (64, 48), (150, 101), (40, 130)]
# Clear of 0 and 255, as Pillow clips between its passes.
PIXELS = noise(97, 73) // 2 + 64


def largest_difference(ours, theirs):
    return np.abs(ours.astype(int) - np.asarray(theirs)).max()


@pytest.mark.parametrize("size", SIZES)
def test_opencv(size):
    linear = cv2.resize(PIXELS, size, interpolation=cv2.INTER_LINEAR)
    assert largest_difference(kernels.resize(PIXELS, size, "bilinear"), linear) <= 1
    nearest = cv2.resize(PIXELS, size, interpolation=cv2.INTER_NEAREST)
    assert np.array_equal(kernels.resize(PIXELS, size, "nearest-floor", "origin"), nearest)


@pytest.mark.parametrize("size", SIZES[:2])
def test_opencv_area_when_shrinking(size):
    area = cv2.resize(PIXELS, size, interpolation=cv2.INTER_AREA)
    assert largest_difference(kernels.resize(PIXELS, size, "area"), area) <= 1


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("box", [None, (3.25, 10.5, 80.75, 60)])
@pytest.mark.parametrize(
    ("method", "theirs"), [("triangle", "BILINEAR"), ("bicubic", "BICUBIC"), ("lanczos", "LANCZOS")]
)
def test_pillow(size, box, method, theirs):
    expected = Image.fromarray(PIXELS).resize(size, Image.Resampling[theirs], box)
    assert largest_difference(kernels.resize(PIXELS, size, method, box=box), expected) <= 1
