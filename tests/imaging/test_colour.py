"""Embedded profiles become sRGB."""

import numpy as np
import pytest
from PIL import Image

from app.imaging.colour import icc
from harness.synthetic import saved
from tests.support import profiles
from tests.support.cases import noise
from tests.support.convert import pixels_of
from tests.support.pictures import corners, quadrants, with_chunk
from tests.support.samples import heic

MUTED = quadrants() // 2 + 64  # within sRGB in any of these spaces


@pytest.mark.parametrize("space", [(profiles.P3, None), (profiles.ADOBE, 2.2)], ids=["P3", "Adobe"])
@pytest.mark.parametrize("format", ["PNG", "JPEG", "WEBP", "TIFF", "AVIF", "HEIC"])
@pytest.mark.parametrize("width", [24, 96])
def test_wide_gamuts_are_converted(space, format, width):
    def written(**tags):
        return heic(MUTED, **tags) if format == "HEIC" else saved(MUTED, format, **tags)

    stored = corners(pixels_of(written(), width=width))
    converted = corners(pixels_of(written(icc_profile=profiles.rgb(*space)), width=width))
    assert np.abs(converted - profiles.in_srgb(stored, *space)).max() <= 1.5
    assert np.abs(converted - stored).max() > 8


def test_display_p3_named_by_code_points():
    tagged = with_chunk(saved(MUTED, "PNG"), b"cICP", bytes((12, 13, 0, 1)))
    assert np.abs(pixels_of(tagged) - profiles.in_srgb(MUTED, profiles.P3)).max() <= 1.5


def test_alpha_is_left_alone():
    pixels = np.dstack([MUTED, noise(48, 32, 1)])
    result = pixels_of(saved(pixels, "PNG", icc_profile=profiles.rgb(profiles.P3)))
    assert np.array_equal(result[:, :, 3], pixels[:, :, 3])
    assert np.abs(result[:, :, :3] - profiles.in_srgb(MUTED, profiles.P3)).max() <= 1.5


def test_a_grey_profile_gives_grey():
    ramp = np.arange(256, dtype=np.uint8).reshape(1, 256, 1)
    result = pixels_of(saved(ramp, "PNG", icc_profile=profiles.grey(1.8)))
    assert result.shape == ramp.shape
    assert np.abs(result - profiles.from_linear((ramp / 255) ** 1.8)).max() <= 1


@pytest.mark.parametrize("format", ["JPEG", "TIFF"])
def test_cmyk_goes_through_its_profile(format):
    cyan = Image.new("CMYK", (16, 16), (255, 0, 0, 0))
    result = pixels_of(saved(cyan, format, icc_profile=profiles.grey_inks()))
    assert np.abs(result.astype(int) - 119).max() <= 2  # L* = 50


def test_a_profile_of_several_megabytes_is_read():
    large = profiles.rgb(profiles.P3) + bytes(3 << 20)
    for format in ("JPEG", "PNG"):
        result = corners(pixels_of(saved(MUTED, format, icc_profile=large)))
        assert np.abs(result - corners(profiles.in_srgb(MUTED, profiles.P3))).max() <= 4


@pytest.mark.parametrize(
    "profile",
    [b"junk", profiles.rgb(profiles.P3)[:200], profiles.grey(1.0), profiles.grey_inks()],
    ids=["junk", "cut short", "grey", "CMYK"],
)
def test_a_broken_or_mismatched_profile_is_ignored(profile):
    assert np.array_equal(pixels_of(saved(MUTED, "PNG", icc_profile=profile)), MUTED)


def test_srgb_costs_no_work():
    assert not icc.traits_of(profiles.rgb(profiles.SRGB), 3).converts


def test_the_cache_of_transforms_is_bounded():
    for number in range(40):
        assert icc.traits_of(profiles.grey(1 + number / 100), 1).converts
    assert len(icc._transform_for.cache) == 32
