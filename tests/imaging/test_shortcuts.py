"""Every reader's shortcut keeps 45 dB, and 35 along each edge, and refuses what it refused."""

import io
from functools import cache

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageDraw

from app.errors import DamagedImageError
from app.imaging.loading import decoding
from app.imaging.loading.input_file import identify
from app.imaging.operations.resample import needed_rows
from app.imaging.readers.heif import tiles
from harness.synthetic import photo_like, saved
from tests.support import profiles
from tests.support.cases import noise
from tests.support.convert import pixels_of, prepare
from tests.support.marks import quick_only, slow
from tests.support.pictures import exif, psnr
from tests.support.samples import heic

WIDTH, HEIGHT = 1103, 709
QUICKLY = {"enc_params": {"preset": "ultrafast"}}


@cache
def picture(name):
    if name == "soft":
        return photo_like(WIDTH, HEIGHT)
    image, random = Image.new("RGB", (WIDTH, HEIGHT), "white"), np.random.default_rng(0)
    draw = ImageDraw.Draw(image)
    for _ in range(150):
        x, y, size = (int(random.integers(most)) for most in (WIDTH, HEIGHT, 40))
        colour = tuple(random.choice([0, 255], 3).tolist())
        draw.text((x - 99, y), "Sharp, saturated text", colour, font_size=8 + size)
        draw.rectangle((x, y - 60, x + size, y - 60 + size), colour)
    return np.asarray(image)


def tiff(samples, **options):
    file = io.BytesIO()
    tifffile.imwrite(file, samples, **{"photometric": "rgb", "compression": "zlib"} | options)
    return file.getvalue()


MAKERS = {
    "jpeg": lambda p: saved(p, "JPEG", quality=92),
    "jpeg 444 turned": lambda p: saved(p, "JPEG", quality=92, subsampling=0, exif=exif(7)),
    "jpeg progressive": lambda p: saved(p, "JPEG", quality=85, progressive=True, exif=exif(2)),
    "webp": lambda p: saved(p, "WEBP", method=0),
    "webp coarse": lambda p: saved(p, "WEBP", quality=3, method=0, exif=exif(6)),
    "heic": lambda p: heic(p, tile_size=256, **QUICKLY),
    "tiff": lambda p: saved(p, "TIFF", compression="tiff_lzw", exif=exif(5)),
    "tiff deep": lambda p: tiff(p.astype(">u2") * 257, rowsperstrip=5, predictor=True),
    "tiff alpha": lambda p: tiff(np.dstack([p, p[::-1, :, 0] | 64]), extrasamples=["unassalpha"]),
}


@cache
def file_of(kind, name):
    return MAKERS[kind](picture(name))


def place_of(file, **parameters):
    return decoding.read(identify(file), prepare(file, **parameters).hints).placement


def assert_close(file, **parameters):
    drafted, full = (pixels_of(file, draft=draft, **parameters) for draft in (True, False))
    assert psnr(drafted, full) >= 45, parameters
    for edge in (np.s_[0], np.s_[-1], np.s_[:, 0], np.s_[:, -1]):
        assert psnr(drafted[edge], full[edge]) >= 35, (parameters, edge)


@pytest.mark.slow
@pytest.mark.parametrize("crop", ["", "101,53,599,631", "7,14,683,570"])
@pytest.mark.parametrize("name", ["soft", "sharp"])
@pytest.mark.parametrize("kind", MAKERS)
def test_a_shortcut_keeps_its_promise(kind, name, crop, native):
    file, factors = file_of(kind, name), set()
    side = int(crop.split(",")[2]) if crop else decoding.probe(identify(file)).size[0]
    for ratio, method in [
        *((ratio, "triangle") for ratio in (3, 5, 6.7, 9.1, 13.2, 19.3, 31, 46)),
        *((ratio, "lanczos") for ratio in (6.7, 10.1, 22.5)),
        (15.2, "area"),
    ]:
        parameters = {"width": int(side / ratio), "method": method, "crop": crop}
        assert_close(file, **parameters)
        factors.add(place_of(file, **parameters).shrink)
    assert factors >= {2, 4, 8}


@pytest.mark.parametrize("orientation", quick_only([7], range(1, 9)))
def test_ffmpeg_turns_a_heic_as_libheif_does(orientation):
    file = heic(picture("soft")[:708, :1102], tile_size=512, exif=exif(orientation), **QUICKLY)
    assert decoding.probe(identify(file)).coding == "heic tiles"
    for width in (60, 200):
        assert_close(file, width=width, crop="31,50,640,601")


@pytest.mark.parametrize(("matrix", "is_full"), [(1, 0), slow(1, 1), slow(6, 0), slow(9, 1)])
def test_ffmpeg_colours_a_heic_as_libheif_does(matrix, is_full):
    named = {"matrix_coefficients": matrix, "full_range_flag": is_full, "color_primaries": 12}
    file = heic(picture("sharp")[:708, :1102], **named, **QUICKLY)
    assert decoding.probe(identify(file)).coding == "heic tiles"
    assert_close(file, width=300)


def test_without_ffmpeg_libheif_serves(monkeypatch):
    monkeypatch.setattr(tiles, "ffmpeg", lambda: None)
    file = file_of("heic", "soft")
    assert np.array_equal(pixels_of(file, width=50), pixels_of(file, width=50, draft=False))


@pytest.mark.parametrize("format", ["WEBP", "TIFF"])
def test_nothing_is_blended_in_a_space_unlike_srgb(format):
    options = {"compression": "tiff_lzw", "icc_profile": profiles.rgb(profiles.SRGB, gamma=1)}
    file = saved(picture("sharp"), format, **options)
    assert np.array_equal(pixels_of(file, width=50), pixels_of(file, width=50, draft=False))


@pytest.mark.parametrize("method", ["bilinear", slow("nearest"), slow("nearest-floor")])
@pytest.mark.parametrize("kind", MAKERS)
def test_methods_that_pass_rows_over_stay_exact(kind, method):
    file = file_of(kind, "sharp")
    for more in (
        {},
        {"crop": "3,9,601,555", "flip": "vertical"},
        {"rotate": 90, "align": "corners"},
    ):
        parameters = {"width": 47, "method": method, **more}
        assert needed_rows(prepare(file, **parameters)) is not None
        exact = pixels_of(file, draft=False, jpeg_decoder="library", **parameters)
        assert np.array_equal(pixels_of(file, **parameters), exact)


@pytest.mark.parametrize("share", [0.5, 0.8, 0.97])
@pytest.mark.parametrize("kind", MAKERS)
def test_a_cut_file_is_refused_though_its_end_is_not_needed(kind, share):
    file = file_of(kind, "soft")
    cut = file[: int(len(file) * share)] + b"\xff\xd9" * kind.startswith("jpeg")
    for parameters in ({"width": 30}, {"width": 9, "crop": "200,200,300,300"}):
        with pytest.raises(DamagedImageError):
            pixels_of(cut, **parameters)


def test_a_heic_whose_tiles_are_blank_is_refused():
    file = file_of("heic", "soft")
    with pytest.raises(DamagedImageError):
        pixels_of(file[:-3000] + bytes(3000), width=30, draft=False)


@pytest.mark.parametrize("rows", [slow(1), 7, slow(9999)])
@pytest.mark.parametrize("compression", ["zlib", "packbits", "lzw", "zstd", None])
def test_tiff_strips_of_any_height_give_their_region(rows, compression):
    pixels = noise(1801, 1703) // 64
    file = tiff(pixels, rowsperstrip=rows, compression=compression)
    assert np.array_equal(pixels_of(file, crop="5,1500,90,203"), pixels[1500:, 5:95])


def test_a_fill_byte_in_a_scan_changes_nothing():
    file = saved(noise(400, 300), "JPEG", quality=95)
    filled = file[:700] + file[700:].replace(b"\xff\0", b"\xff\xff\0", 9)
    for decoder in ("auto", "library"):
        assert np.array_equal(pixels_of(filled, jpeg_decoder=decoder), pixels_of(file))
