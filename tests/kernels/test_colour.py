"""The colour kernel beside its reference, and beside LittleCMS."""

import io

import numpy as np
import pytest
from PIL import Image, ImageCms

from app.imaging.colour import icc
from harness.synthetic import saved
from kernels import parallel
from kernels.colour import convert
from kernels.colour.tables import convert_in_numpy
from tests.support import profiles
from tests.support.cases import noise
from tests.support.convert import pixels_of
from tests.support.device_checks import random_colour_tables
from tests.support.marks import slow
from tests.support.profiles import ADOBE, P3, PROPHOTO, parametric, sampled, with_curves

RAMP = np.linspace(0, 1, 256)
MONITOR = np.array([[0.4559, 0.3646, 0.1437], [0.2378, 0.7024, 0.0598], [0.0087, 0.0617, 0.7545]])
PROFILES = {
    "Display P3": with_curves(P3, parametric(3, 2.4, 1 / 1.055, 0.055 / 1.055, 1 / 12.92, 0.04045)),
    "Adobe RGB": with_curves(ADOBE, b"curv\0\0\0\0\0\0\0\1\x02\x33"),
    "ProPhoto": with_curves(PROPHOTO, parametric(3, 1.8, 1, 0, 1 / 16, 1 / 32)),
    "a monitor": with_curves(
        MONITOR,
        *(sampled(RAMP**gamma + RAMP * np.sin(RAMP * 3.14) / 30) for gamma in (2, 2.2, 2.4)),
    ),
    "linear": with_curves(P3, b"curv" + bytes(8)),
    "type 0": with_curves(ADOBE, parametric(0, 1.8)),
    "type 1": with_curves(ADOBE, parametric(1, 2.2, 1.1, -0.1)),
    "type 2": with_curves(ADOBE, parametric(2, 2.2, 1.1, -0.1, 0)),
    "type 4": with_curves(P3, parametric(4, 2.2, 0.9, 0.08, 0.1, 0.08, 0.01, 0)),
}


def little_cms(profile, pixels):
    source = ImageCms.ImageCmsProfile(io.BytesIO(profile))
    image = ImageCms.profileToProfile(
        Image.fromarray(pixels), source, ImageCms.createProfile("sRGB")
    )
    return np.asarray(image).astype(np.int16)


@pytest.mark.parametrize("step", [61, slow(1)], ids=["some", "all"])
@pytest.mark.parametrize("name", PROFILES)
def test_every_colour_is_within_one_level_of_little_cms(name, step):
    words = np.arange(0, 1 << 24, step, dtype="<u4")
    colours = np.resize(words, (-(-len(words) // 4096), 4096, 1)).view(np.uint8)[:, :, :3].copy()
    errors = little_cms(PROFILES[name], colours)
    errors -= convert.converted(icc.tables_for(PROFILES[name]), colours)
    assert np.abs(errors).max() <= 1
    assert np.count_nonzero(errors) < 0.02 * errors.size


@pytest.mark.parametrize("threads", [1, 3])
def test_the_c_equals_the_reference(native, threads, monkeypatch):
    monkeypatch.setattr(convert, "MIN_PIECE_PIXELS", 50)
    for seed, isa in enumerate(native.instruction_sets * 20):
        random = np.random.default_rng(seed)
        tables, (height, width) = random_colour_tables(random), random.integers(1, (9, 300))
        pixels = noise(width + 4, height + 1, 3 + seed // 2 % 2, seed)
        expected = pixels.copy()
        convert_in_numpy(tables, expected[1:, 2:-2])
        with parallel.with_threads(threads):
            convert.converted(tables, pixels[1:, 2:-2], isa)
        assert np.array_equal(pixels, expected), seed


def test_pixels_that_cannot_be_changed_in_place_are_copied():
    tables, pixels = icc.tables_for(PROFILES["Adobe RGB"]), noise(70, 9)
    for source in (pixels[:, ::-1], pixels[:, :, ::-1], np.broadcast_to(pixels, pixels.shape)):
        before = source.copy()
        assert (
            np.abs(
                convert.converted(tables, source) - little_cms(PROFILES["Adobe RGB"], before)
            ).max()
            <= 1
        )
        assert np.array_equal(source, before)


@pytest.mark.parametrize(
    "profile",
    [
        with_curves(P3 * 9, parametric(0, 2.2)),
        with_curves(P3, sampled(np.linspace(0, 1, 5000) ** 2)),
        with_curves(P3, parametric(1, 2.2, 0, 0.5)),
        with_curves(P3, parametric(0, -1)),
    ],
    ids=["too bright", "a long table", "flat", "falling"],
)
def test_little_cms_keeps_what_the_kernel_would_get_wrong(profile):
    pixels = noise(30, 40)
    result = pixels_of(saved(pixels, "PNG", icc_profile=profile))
    assert np.abs(result - little_cms(profile, pixels)).max() <= 1


def test_a_request_uses_the_kernel(monkeypatch):
    monkeypatch.setattr(icc, "converted", None)
    pixels, profile = noise(30, 40), profiles.rgb(P3)
    result = pixels_of(saved(pixels, "PNG", icc_profile=profile))
    assert np.abs(result - little_cms(profile, pixels)).max() <= 1
