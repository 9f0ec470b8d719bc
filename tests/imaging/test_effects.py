"""blur and sharpen against their formulas; flatten, page and format=auto."""

from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from app.errors import ParameterError
from app.helpers.runner import Runner
from app.imaging.loading.input_file import identify
from app.imaging.operations import effects
from app.imaging.pipeline import render
from harness.synthetic import photo_like, saved
from harness.tools import need_program, run
from kernels.resample.axis import Axis
from kernels.resample.filters import Gaussian
from kernels.resample.plan import build_plan
from kernels.sharpen import sharpened
from tests.support.convert import options_of, pipeline, pixels_of, prepare
from tests.support.marks import slow
from tests.support.pictures import decoded, exif
from tests.support.samples import sample


def matrix(length, sigma):
    distance = np.subtract.outer(np.arange(length), np.arange(length))
    blur = np.exp(-(distance**2) / (2 * sigma**2))
    return blur / blur.sum(axis=1, keepdims=True)


def formula(pixels, sigma, amount=0):
    down, across = (matrix(length, sigma) for length in pixels.shape[:2])
    blur = np.dstack([down @ plane @ across.T for plane in pixels.transpose(2, 0, 1)])
    return pixels + amount * (pixels - blur) if amount else blur


def noise(height, width, channels):
    levels = np.random.default_rng(width).choice([0, 255, 120, 131], (height, width, channels))
    return levels.astype(np.uint8)


@pytest.mark.parametrize(("sigma", "amount"), [(0.2, 0), (1.7, 0), (100, 0), (1, 0.3), (1, 10)])
@pytest.mark.parametrize(
    "shape", [(37, 130, 3), (90, 3, 1), (1, 41, 3), (29, 45, 4), (30, 9, 2), (70, 530, 1)]
)
def test_every_backend_keeps_the_formula(executor, sigma, amount, shape):
    pixels, (height, width, channels) = noise(*shape), shape
    x, y = Axis.whole(width, width), Axis.whole(height, height)
    (result,) = executor.run(pixels, [build_plan(x, y, channels, Gaussian(sigma))])
    if amount:
        result = sharpened(pixels, amount, False, lambda: None)
    if channels % 2:
        assert np.abs(result - formula(pixels, sigma, amount).clip(0, 255)).max() <= 1
        return
    alpha = formula(pixels[:, :, -1:], sigma, amount)
    colour = formula(pixels[:, :, :-1] * pixels[:, :, -1:].astype(float), sigma, amount)
    assert np.abs(result[:, :, -1:] - alpha.clip(0, 255)).max() <= 1
    shows = alpha[:, :, 0] > 40
    assert np.abs(result[shows][:, :-1] - (colour[shows] / alpha[shows]).clip(0, 255)).max() <= 1


@pytest.mark.parametrize("channels", [3, 4])
def test_sharpening_in_linear_light_does_not_overflow(channels):
    pixels = np.dstack([noise(20, 33, 3), np.full((20, 33, 1), 255, np.uint8)])[:, :, :channels]
    result = sharpened(pixels, 10, True, lambda: None)
    levels = pixels[:, :, :3] / 255
    light = np.where(levels < 0.04045, levels / 12.92, ((levels + 0.055) / 1.055) ** 2.4)
    expected = formula(light, 1, 10)
    assert (result[:, :, :3][expected > 1.05] == 255).all()
    assert (result[:, :, :3][expected < -0.05] == 0).all()


@pytest.mark.parametrize("tiles", [False, True])
def test_they_act_on_the_upright_output_before_padding(tiles, monkeypatch):
    if tiles:
        monkeypatch.setattr(effects, "MAX_BLUR_WEIGHTS", 700)
    file = saved(photo_like(300, 200), "PNG", exif=exif(6))
    plain, blurred = pixels_of(file, height=150), pixels_of(file, height=150, blur=3)
    assert np.abs(blurred - formula(plain, 3)).max() <= 1
    padded = pixels_of(file, width=140, height=150, fit="contain", background="red", blur=3)
    assert np.array_equal(padded[:, 20:120], blurred)
    assert (padded[:, :20] == (255, 0, 0)).all()
    both = pixels_of(file, height=150, blur=3, sharpen=2)
    assert np.abs(both - formula(blurred, 1, 2).clip(0, 255)).max() <= 1


@pytest.mark.slow
def test_a_wide_blur_stops_when_nobody_waits():
    class Impatient(Runner):
        def checkpoint(self):
            if "resize" in job.stopwatch.seconds() and len(plans) > 2:
                raise TimeoutError

    job = pipeline().job(prepare(sample("png"), width=3000, height=3000, blur=100), Impatient())
    plans, resize = [], job.dispatcher.resize
    job.dispatcher.resize = lambda image, new, *rest: (
        plans.extend(new),
        resize(image, new, *rest),
    )[1]
    with pytest.raises(TimeoutError):
        render(job)
    assert max(plan.work for plan in plans) < 2e9


@pytest.mark.parametrize("sigma", [slow(9), slow(80), 85, slow(100)])
def test_a_wide_blur_keeps_the_formula_in_16_bits_without_overflow(executor, sigma):
    pixels = noise(850, 24, 1)
    pixels[:, 12:] = 255
    for image in (pixels, pixels.transpose(1, 0, 2), np.full_like(pixels, 255)):
        x, y = (Axis.whole(side, side) for side in image.shape[1::-1])
        plan = build_plan(x, y, 1, Gaussian(sigma))
        assert plan.narrow
        assert np.abs(executor.run(image, [plan])[0] - formula(image, sigma)).max() <= 1


@pytest.mark.parametrize("sigma", [20, 80, 85, 100])
def test_the_tiles_of_a_wide_blur_repeat_little_work(sigma):
    job = pipeline().job(prepare(sample("png"), width=1000, height=1000, blur=sigma))
    plans, resize = [], job.dispatcher.resize
    job.dispatcher.resize = lambda image, new, *rest: (
        plans.extend(new),
        resize(image, new, *rest),
    )[1]
    render(job)
    assert not any(plan.vertical_first for plan in plans[1:])
    without_overlap = 1000 * 1000 * 3 * 2 * 8 * sigma
    assert sum(plan.work for plan in plans[1:]) < 1.5 * without_overlap


@pytest.mark.parametrize(("name", "text"), [("blur", 100.5), ("blur", "nan"), ("sharpen", -1)])
def test_amounts_are_bounded(name, text):
    with pytest.raises(ParameterError, match=f"{name} must be a number from 0 to"):
        options_of(**{name: text})


def test_the_least_blur_changes_nothing():
    assert np.array_equal(pixels_of(sample("png"), blur="1e-99"), pixels_of(sample("png")))


@pytest.mark.parametrize("background", ["transparent", "#123456"])
def test_flatten_is_pillows_composite(background):
    pixels = noise(20, 31, 4)
    under = Image.new("RGBA", (31, 20), background.replace("transparent", "white"))
    expected = np.asarray(Image.alpha_composite(under, Image.fromarray(pixels)))[:, :, :3]
    result = pixels_of(saved(pixels, "PNG"), flatten=True, background=background)
    assert np.abs(result.astype(int) - expected).max() <= 1


@pytest.mark.parametrize("compression", ["raw", "tiff_lzw"])
def test_pages_of_a_tiff(client, compression):
    pages = [noise(9, 30, 3), noise(21, 8, 1), noise(5, 6, 4)]
    first, *rest = (Image.fromarray(page.squeeze()) for page in pages)
    file = saved(first, "TIFF", save_all=True, append_images=rest, compression=compression)
    for number, page in enumerate(pages, 1):
        answer = client.post(f"/resize?scale=1&page={number}", content=file)
        assert np.array_equal(decoded(answer.content).squeeze(), page.squeeze())
        info = client.post(f"/info?page={number}", content=file).json()
        assert (info["height"], info["frames"]) == (len(page), 3)
    with pytest.raises(ParameterError, match="at most 3"):
        prepare(file, page=4)
    with pytest.raises(ParameterError, match="PDF and TIFF"):
        prepare(sample("jpeg"), page=2)


@pytest.mark.parametrize(("animated", "format"), [(False, "avif"), (True, "webp")])
def test_auto_never_makes_avif_of_an_animation(animated, format):
    options = replace(options_of(format="auto", animated=animated), accepted=("avif", "webp"))
    assert pipeline().prepare(identify(sample("webp frames")), options).options.format == format


@pytest.mark.parametrize("amount", [0.5, 3, 10])
def test_sharpening_is_imagemagicks_and_draws_no_ghost_beside_a_diagonal(amount):
    pixels = photo_like(90, 70)
    pixels[:35] = np.where(np.add.outer(range(35), range(90)) % 40 < 3, 0, 255)[:, :, None]
    file = saved(pixels, "PNG")
    command = need_program("convert"), "-", "-unsharp", f"4x1+{amount}+0", "-depth", "8", "png24:-"
    theirs = decoded(run(*command, input=file, text=False).stdout).astype(int)
    ours = pixels_of(file, scale=1, sharpen=amount)
    # ImageMagick averages its Gaussian over each pixel, which widens it by 4%.
    assert np.abs(ours - theirs)[4:-4, 4:-4].max() <= 1.5 + 1.3 * amount
    assert np.array_equal(ours[:30], pixels[:30])
