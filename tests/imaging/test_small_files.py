"""`compression=small` for JPEG, JPEG XL output and `max_bytes=source`."""

import base64
import io
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from app.errors import ParameterError, SettingsError
from app.imaging.encoding import best_within
from app.imaging.formats import OUTPUT_FORMATS
from app.imaging.loading.input_file import identify
from app.settings import Settings
from harness.browser import open_chromium
from harness.synthetic import photo_like, saved
from harness.tools import need_module
from tests.support import profiles
from tests.support.cases import noise
from tests.support.convert import file_of, options_of, pipeline, pixels_of, prepare
from tests.support.pictures import decoded, psnr, quadrants

PHOTO = photo_like(330, 210)
PNG = saved(PHOTO, "PNG")


@pytest.mark.parametrize("progressive", [False, True])
@pytest.mark.parametrize(("subsampling", "channels"), [("420", 3), ("444", 3), ("auto", 1)])
def test_a_small_jpeg_is_no_larger_at_an_equal_error(subsampling, channels, progressive):
    pixels = PHOTO[:, :, :channels]
    source, asked = saved(pixels, "PNG"), {"subsampling": subsampling, "progressive": progressive}
    small = file_of(source, format="jpeg", compression="small", quality=80, **asked)
    fast = file_of(source, format="jpeg", quality=100, max_bytes=len(small), **asked)
    ours, usual = (psnr(decoded(each).reshape(pixels.shape), pixels) for each in (small, fast))
    # A progressive file already has optimised Huffman tables, and a grey one has no chroma to save
    # on. Only the luma table is left, which is fitted to a perceptual score and not to PSNR.
    assert ours > usual - (0.2 if progressive and channels == 1 else 0)
    image = Image.open(io.BytesIO(small))
    assert bool(image.info.get("progressive")) == progressive
    assert [each[1] for each in image.layer] == [2 if subsampling == "420" else 1, 1, 1][:channels]


def test_every_quality_of_a_small_jpeg_is_baseline_and_no_worse_than_the_last():
    files = [file_of(PNG, format="jpeg", compression="small", quality=q) for q in range(1, 101, 9)]
    assert all(b"\xff\xc0\x00\x11" in file for file in files)
    for measures in ([*map(len, files)], [psnr(decoded(file), PHOTO) for file in files]):
        assert measures == sorted(measures)


def test_a_small_jpeg_of_noise_with_a_profile_and_a_limit():
    source = saved(noise(300, 400), "PNG", icc_profile=(profile := profiles.rgb(profiles.P3)))
    asked = {"format": "jpeg", "compression": "small", "quality": 100, "profile": "keep"}
    image = Image.open(io.BytesIO(file_of(source, **asked)))
    assert image.info["icc_profile"] == profile
    assert psnr(np.asarray(image), noise(300, 400)) > 45
    assert 45_000 < len(file_of(source, max_bytes=50_000, **asked)) <= 50_000


@pytest.mark.parametrize("format", ["jpeg", "webp"])
def test_a_file_does_not_outgrow_its_source(format):
    source = saved(PHOTO, "JPEG", quality=60)
    assert len(file_of(source, format=format, quality=95)) > 1.3 * len(source)
    limited = file_of(source, format=format, quality=95, max_bytes="source")
    assert 0.9 * len(source) < len(limited) <= len(source)
    thumbnail = {"format": format, "width": 50}
    assert file_of(source, max_bytes="Source", **thumbnail) == file_of(source, **thumbnail)


@pytest.mark.parametrize(("quality", "used"), [(85, 40), (41, 40), (40, 40), (20, 20)])
def test_the_source_lowers_the_quality_only_so_far_and_refuses_nothing(quality, used):
    source, asked = saved(PHOTO, "JPEG", quality=5), {"format": "jpeg", "scale": 2}
    limited = file_of(source, max_bytes="source", quality=quality, **asked)
    assert limited == file_of(source, quality=used, **asked)


def test_the_search_finds_the_best_quality_above_any_floor():
    for limit in range(30, 90):
        assert len(best_within(limit, 85, bytes, lowest=40)) == min(max(limit, 40), 85)


@pytest.fixture
def jxl():
    need_module("imagecodecs")
    from imagecodecs import jpegxl_decode

    return lambda file: np.atleast_3d(jpegxl_decode(file))


@pytest.mark.parametrize("channels", [1, 2, 3, 4])
def test_jpeg_xl_keeps_every_pixel_or_at_least_its_alpha(jxl, channels):
    pixels = np.dstack([PHOTO, photo_like(330, 210, seed=1)])[:, :, :channels]
    source = saved(pixels, "PNG")
    assert np.array_equal(jxl(file_of(source, format="jxl", lossless=True)), pixels)
    lossy = jxl(file_of(source, format="jxl", quality=95))
    assert psnr(lossy, pixels) > 33
    assert np.array_equal(lossy[:, :, -1], pixels[:, :, -1]) == (channels % 2 == 0)


def test_jpeg_xl_follows_quality_and_effort_and_keeps_credits(jxl):
    sizes = [len(file_of(PNG, format="jxl", quality=q)) for q in (1, 29, 50, 80, 100)]
    assert sizes == sorted(set(sizes))
    assert len({file_of(PNG, format="jxl", effort=e) for e in ("low", "medium", "high")}) == 3
    tags = Image.Exif()
    tags[0x013B] = "An Artist"
    file = file_of(saved(PHOTO, "JPEG", exif=tags), format="jxl", metadata="copyright")
    assert prepare(file, metadata="copyright").header.credits.artist == "An Artist"
    assert jxl(file_of(PNG, format="jxl", width=1, height=700)).shape == (700, 1, 3)


def test_source_never_chooses_jpeg_xl_and_auto_may(jxl):
    file = file_of(PNG, format="jxl")
    assert prepare(file, format="source").options.format == "jpeg"
    options = replace(options_of(format="auto"), accepted=("jxl", "webp"))
    assert pipeline().prepare(identify(file), options).options.format == "jxl"


def test_without_the_extra_jpeg_xl_is_refused_by_name(monkeypatch):
    monkeypatch.setitem(OUTPUT_FORMATS, "jxl", replace(OUTPUT_FORMATS["jxl"], needs_module="none"))
    with pytest.raises(ParameterError, match=r"format=jxl needs the formats extra"):
        prepare(PNG, format="jxl")
    with pytest.raises(SettingsError, match="formats extra"):
        Settings.from_environment({"FOURTAP_AUTO_FORMATS": "jxl,webp"})


@pytest.mark.slow
def test_chromium_shows_our_jpeg_xl_with_alpha_and_with_a_kept_profile(jxl):
    script = """const [url, done] = arguments, image = new Image();
        image.onerror = () => done([]);
        image.onload = () => {
          const context = new OffscreenCanvas(48, 32).getContext("2d");
          context.drawImage(image, 0, 0);
          done([...context.getImageData(0, 0, 48, 32).data]);
        };
        image.src = url;"""
    alpha = np.tile(np.uint8([255, 128]).repeat(24), (32, 1))
    pixels = np.dstack([quadrants() // 2 + 64, alpha])
    source = saved(pixels, "PNG", icc_profile=profiles.rgb(profiles.P3))
    expected, inside = pixels_of(source).astype(int), np.s_[8::16, 12::24]
    assert np.abs(expected - pixels)[inside].max() > 10
    with open_chromium() as browser:
        for asked in ({}, {"profile": "keep"}, {"profile": "keep", "lossless": True}):
            file = base64.b64encode(file_of(source, format="jxl", quality=95, **asked)).decode()
            shown = browser.execute_async_script(script, f"data:image/jxl;base64,{file}")
            assert np.abs(np.reshape(shown, (32, 48, 4)) - expected)[inside].max() <= 4, asked
