"""Trim, padding, cover-down, enlarge=drawings, grayscale and tiles, beside slices and Pillow."""

import io
from zipfile import ZipFile

import numpy as np
import pytest
from PIL import Image

from app.errors import FourtapError
from app.imaging.images import as_image
from app.imaging.operations.watermark import Watermark
from app.imaging.pipeline import render
from app.settings import Settings
from app.startup import open_pipeline
from harness.synthetic import photo_like, saved
from tests.support import profiles
from tests.support.animations import frames_of
from tests.support.cases import noise
from tests.support.convert import file_of, options_of, pipeline, pixels_of, prepare
from tests.support.drawings import svg
from tests.support.pictures import STORED, decoded, exif, psnr

CONTENT = noise(57, 31, 3) // 2


def bordered(content=CONTENT, level=250, border=((5, 12), (20, 3))):
    return np.pad(content, (*border, (0, 0)), constant_values=level)


def png(pixels, **options):
    return saved(as_image(pixels), "PNG", **options)


@pytest.mark.parametrize("channels", [1, 2, 3, 4])
@pytest.mark.parametrize("method", ["nearest", "bilinear", "lanczos"])
def test_trimming_comes_before_the_crop_and_the_resize(channels, method):
    content = noise(57, 31, channels) // 2
    for asked in ({}, {"width": 20}, {"crop": "3,4,30,11"}, {"width": 9, "height": 20}):
        result = pixels_of(png(bordered(content)), trim=5, method=method, **asked)
        assert np.array_equal(result, pixels_of(png(content), method=method, **asked)), asked


@pytest.mark.parametrize("backend", ["numpy", "native"])
def test_each_backend_trims_and_pads_alike(backend, native):
    options = options_of(trim=5, width=30, padding="1,2")
    result = b"".join(open_pipeline(Settings(backend=backend)).convert(png(bordered()), options))
    assert np.array_equal(decoded(result)[1:-1, 2:-2, :3], pixels_of(png(CONTENT), width=30))


@pytest.mark.parametrize("orientation", STORED)
def test_the_border_is_that_of_the_upright_top_left_corner(orientation):
    upright = bordered()
    upright[-12:] = 0
    stored = np.ascontiguousarray(STORED[orientation](upright))
    assert np.array_equal(pixels_of(png(stored, exif=exif(orientation)), trim=5), upright[5:])


def test_a_stray_pixel_is_border_and_a_thin_line_is_content():
    pixels = bordered()
    pixels[1, 7] = pixels[44, 79] = 0
    assert np.array_equal(pixels_of(png(pixels), trim=5), CONTENT)
    pixels[40, 22:60] = 0
    assert np.array_equal(pixels_of(png(pixels), trim=5), pixels[5:41, 20:-3])


@pytest.mark.parametrize("width", [50, 300, 1200])
def test_a_noisy_jpeg_border_trims_cleanly(width):
    content = photo_like(1200, 600) // 2
    pixels = bordered(content, 240, ((203, 90), (77, 310))).astype(int)
    pixels += np.random.default_rng(1).integers(-4, 5, pixels.shape)
    file = saved(pixels.clip(0, 255).astype(np.uint8), "JPEG", quality=75)
    result = pixels_of(file, trim=20, width=width)
    # The JPEG's halved colour spreads the content by up to two pixels on each side.
    spread = 2 * width // 1200
    assert abs(len(result) - width / 2) <= 1 + 2 * spread
    edges = result[spread], result[-1 - spread], result[:, spread], result[:, -1 - spread]
    assert max(edge.mean() for edge in edges) < 180


def test_a_small_subject_in_a_large_jpeg_keeps_its_detail():
    content = photo_like(96, 64) // 2
    file = saved(bordered(content, border=((800, 800), (1200, 1200))), "JPEG", quality=98)
    assert psnr(pixels_of(file, trim=20, width=96), content) > 35


def test_a_transparent_border_is_one_colour_and_a_blank_picture_is_kept():
    pixels = noise(40, 30, 4)
    pixels[..., 3] = 0
    assert pixels_of(png(pixels), trim=0).shape == (30, 40, 4)
    pixels[4:20, 9:33, 3] = 255
    assert np.array_equal(pixels_of(png(pixels), trim=0), pixels[4:20, 9:33])


@pytest.mark.parametrize("format", ["GIF", "PNG", "WEBP"])
def test_an_animation_keeps_what_any_frame_needs(format):
    frames = np.full((3, 40, 60, 3), 255, np.uint8)
    for number, frame in enumerate(frames):
        frame[5 + 4 * number : 15 + 4 * number, 7 + 10 * number : 17 + 10 * number] = 0
    first, *others = map(as_image, frames)
    file = saved(first, format, save_all=True, append_images=others, lossless=True, duration=50)
    with Image.open(io.BytesIO(file_of(file, trim=5, animated=True, format="gif"))) as result:
        for number, frame in enumerate(frames):
            result.seek(number)
            assert np.array_equal(result.convert("RGB"), frame[5:23, 7:37])
    assert len(frames_of(file)) == 3
    assert pixels_of(file, trim=5).shape[:2] == (10, 10)


def with_drawings(file, **parameters):
    converter = open_pipeline(Settings(input_formats=("png", "svg")))
    return decoded(b"".join(converter.convert(file, options_of(**parameters))))


def test_a_trimmed_drawing_is_drawn_again_at_the_size_asked_for():
    drawing = svg('<rect x="20" y="10" width="10" height="5"/>')
    result = with_drawings(drawing, trim=0, width=400)
    assert abs(len(result) - 200) <= 4
    assert result[8:-8, 8:-8, 3].min() == 255


def test_headers_and_every_size_follow_the_new_plan(client):
    response = client.post("/resize?trim=5&width=114", content=png(bordered()))
    assert decoded(response.content).shape[:2] == (62, 114)
    assert (response.headers["x-image-width"], response.headers["x-image-height"]) == ("114", "62")
    many = client.post("/resize/many?trim=5&padding=1&sizes=57x,114x", content=png(bordered()))
    archive = ZipFile(io.BytesIO(many.content))
    shapes = [decoded(archive.read(name)).shape[:2] for name in archive.namelist()]
    assert shapes == [(33, 59), (64, 116)]


def test_the_limits_and_the_memory_follow_the_new_plan():
    pixels = np.full((300, 300, 3), 255, np.uint8)
    pixels[10:290, 100:104] = 0
    job = pipeline().job(first := prepare(png(pixels), trim=5, width=100))
    render(job)
    assert job.spec.layouts[0].size == (100, 7000)
    assert job.spec.peak_bytes > first.peak_bytes
    with pytest.raises(FourtapError) as refusal:
        pixels_of(png(pixels), trim=5, width=3000)
    assert refusal.value.code == "output_too_large"


@pytest.mark.parametrize(
    ("padding", "sides"), [("3", (3, 3, 3, 3)), ("1,4", (1, 1, 4, 4)), ("1,2,3,0", (1, 3, 0, 2))]
)
@pytest.mark.parametrize("fit", ["cover", "contain"])
def test_padding_surrounds_the_result_in_csss_order(padding, sides, fit):
    asked = {"width": 20, "height": 25, "fit": fit, "dpr": 2, "rotate": 90, "background": "070707"}
    border = 2 * np.reshape(sides, (2, 2))
    expected = bordered(pixels_of(png(CONTENT), **asked), 7, border)
    assert np.array_equal(pixels_of(png(CONTENT), padding=padding, **asked), expected)


@pytest.mark.parametrize(
    ("size", "expected"), [((20, 20), (20, 20)), ((99, 99), (31, 31)), ((114, 20), (57, 10))]
)
def test_cover_down_keeps_the_proportions_and_never_enlarges(size, expected):
    result = pixels_of(
        png(CONTENT), width=size[0], height=size[1], fit="cover-down", gravity="west"
    )
    assert result.shape[1::-1] == expected
    if expected == (31, 31):
        assert np.array_equal(result, CONTENT[:, :31])


def test_only_drawings_grow():
    for file, width in ((png(CONTENT), 57), (svg(), 640)):
        assert with_drawings(file, width=640, enlarge="drawings").shape[1] == width


@pytest.mark.parametrize(("channels", "mode"), [(1, "L"), (2, "LA"), (3, "L"), (4, "LA")])
def test_grayscale_is_pillows_and_keeps_alpha(channels, mode):
    pixels = noise(31, 17, channels)
    for name in ("grayscale", "greyscale"):
        result = decoded(file_of(png(pixels), **{name: True}))
        assert np.array_equal(result, np.atleast_3d(as_image(pixels).convert(mode)))


def test_a_kept_profile_survives_trim_but_not_grayscale():
    file = png(bordered(), icc_profile=profiles.rgb(profiles.P3))
    kept = Image.open(io.BytesIO(file_of(file, trim=5, profile="keep")))
    assert kept.info["icc_profile"] == profiles.rgb(profiles.P3)
    assert np.array_equal(kept, CONTENT)
    grey = file_of(file, grayscale=True, profile="keep", padding=2, background="f00")
    assert Image.open(io.BytesIO(grey)).mode == "L"
    assert b"iCCP" not in grey


def test_a_tiled_watermark_reaches_every_part_of_the_picture():
    marking = open_pipeline(Settings())
    marking.watermark = Watermark(np.full((10, 40, 3), 200, np.uint8))
    options = options_of(watermark=1, watermark_gravity="tile", watermark_scale=0.1)
    result = decoded(b"".join(marking.convert(png(np.zeros((203, 401, 3), np.uint8)), options)))
    assert set(np.unique(result)) <= {0, 200}
    assert result[:200, :400].reshape(4, 50, 4, 100, 3).max(axis=(1, 3, 4)).min() == 200
