"""What users of resizers report about palettes, animations and crops: valid files that look bad."""

import io

import numpy as np
import pytest
from PIL import Image, ImageDraw

from harness.synthetic import photo_like, saved
from tests.support.animations import (
    CLEAR,
    KEEP,
    Layer,
    as_gif,
    as_png,
    frames_of,
    moving_square,
    worst_trail,
)
from tests.support.cases import noise
from tests.support.convert import file_of, pixels_of
from tests.support.pictures import psnr


def shown(pixels, **parameters):
    file = file_of(saved(pixels, "PNG"), **parameters)
    return np.asarray(Image.open(io.BytesIO(file)).convert("RGBA")).astype(int)


@pytest.mark.parametrize("format", ["png", "gif"])
@pytest.mark.parametrize("colours", [16, 256])
@pytest.mark.parametrize("dither", [False, True])
def test_large_flat_colours_stay_exact(format, colours, dither):
    pixels = np.full((120, 160, 3), 255, np.uint8)
    pixels[:20], pixels[40:100, 30:130] = (251, 252, 250), photo_like(100, 60) // 2 + 127
    result = shown(pixels, format=format, palette=colours, dither=dither)[:, :, :3]
    assert np.array_equal(result[:40], pixels[:40])
    assert (result[100:] == 255).all()


def test_small_distinct_colours_survive_among_very_many():
    marks = [(230, 30, 30), (250, 220, 0), (255, 130, 0), (0, 220, 220), (220, 0, 220)]
    pixels = photo_like(500, 400) // 2 + noise(500, 400) // 8
    for number, colour in enumerate(marks):
        pixels[20 * number :][:3, :3] = colour
    assert np.abs(shown(pixels, palette=256)[1:100:20, 1, :3] - marks).max() <= 8


def test_a_shadow_stays_soft():
    pixels = np.zeros((80, 400, 4), np.uint8)
    pixels[:, :200, 3], pixels[:, 200:] = np.arange(200), 255
    pixels[:, 200:, :3] = photo_like(200, 80)
    assert np.abs(shown(pixels, palette=256)[:, :, 3] - pixels[:, :, 3]).max() <= 6


@pytest.mark.parametrize("format", ["png", "gif"])
def test_dithering_keeps_the_local_mean(format):
    ramp = np.arange(256, dtype=np.uint8)[None].repeat(64, 0)
    plain, dithered = (shown(ramp, format=format, palette=4, dither=flag) for flag in (0, 1))
    errors = [np.abs(each[:, :, 0].mean(0) - ramp[0])[50:200].max() for each in (plain, dithered)]
    assert errors[1] < 8 < 25 < errors[0]


def film(frames, **options):
    first, *rest = map(Image.fromarray, frames)
    return saved(first, "PNG", save_all=True, append_images=rest, **{"duration": 40} | options)


def small_changes(count):
    frames = np.array([photo_like(160, 120)] * count)
    for number, frame in enumerate(frames):
        frame[2:6, number:][:, :4] = frame[110:114, 140 - number :][:, :4] = 255, 0, 0
    return frames


@pytest.mark.parametrize(("format", "most"), [("gif", 400), ("webp", 400)])
def test_small_changes_far_apart_cost_little(format, most):
    frames = small_changes(20)
    whole, first = (file_of(film(frames), animated=flag, format=format) for flag in (True, False))
    assert len(whole) - len(first) < 19 * most
    assert psnr(frames_of(whole)[-1][0][:, :, :3], frames[-1]) > 24


@pytest.mark.parametrize("format", ["png", "gif"])
@pytest.mark.parametrize("dither", [False, True])
def test_what_is_still_stays_still(format, dither):
    file = file_of(film(small_changes(6)), animated=1, format=format, palette=16, dither=dither)
    assert len({pixels[6:110].tobytes() for pixels, _ in frames_of(file)}) == 1


def test_a_lossy_webp_leaves_no_trail():
    frames = np.full((20, 90, 200, 3), (20, 40, 200), np.uint8)
    for number, frame in enumerate(frames):
        frame[31:58, 3 + 7 * number :][:, :27] = 250, 220, 30
    assert worst_trail(file_of(film(frames), animated=True, format="webp"), film(frames)) <= 20


@pytest.mark.parametrize("delays", [[17] * 30, [10] * 31, [5, 900, 4, 4, 300, 8], [3, 3]], ids=str)
def test_a_gif_has_no_delay_that_browsers_stretch(delays):
    frames = [np.full((4, 4, 3), 8 * number, np.uint8) for number in range(len(delays))]
    written = frames_of(file_of(film(frames, duration=delays), animated=True, format="gif"))
    assert min(delay for _, delay in written) >= 20
    assert abs(sum(delay for _, delay in written) - max(sum(delays), 20)) <= 5
    levels = {int(pixels[0, 0, 0]) // 8 for pixels, _ in written}
    assert levels >= {n for n, delay in enumerate(delays) if delay > 20}


@pytest.mark.parametrize("format", ["gif", "png", "webp"])
def test_a_gifs_own_shortest_delays_play_as_they_did(format):
    layers = [Layer(np.uint8([[[85 * n, 0, 0, 255]]]), 0, 0, KEEP, True, 10 * n) for n in range(3)]
    written = frames_of(file_of(as_gif((1, 1), layers), animated=True, format=format))
    assert [delay for _, delay in written] == [100, 100, 20]


def test_holes_after_an_opaque_frame_stay():
    solid = np.full((6, 8, 4), 255, np.uint8)
    layers = [Layer(solid, 0, 0, CLEAR, False, 50), Layer(solid[:2, :2], 3, 3, KEEP, False, 50)]
    first, second = frames_of(file_of(as_png((8, 6), layers), animated=True, format="gif"))
    assert (first[0][:, :, 3].all(), np.count_nonzero(second[0][:, :, 3])) == (True, 4)


def test_a_local_grey_ramp_is_not_taken_for_the_global_palette():
    ramp = np.arange(256, dtype=np.uint8).reshape(16, 16)
    grey = saved(ramp, "GIF", optimize=False)
    file = grey[:13] + b"\xff\0\0" * 256 + grey[781:790] + b"\xc7" + grey[13:781] + grey[791:]
    assert (pixels_of(file) == ramp[:, :, None]).all()


def test_an_animation_of_one_frame_shows_it_and_not_the_default_image():
    file = film(moving_square("PNG", 2)[0], default_image=True)
    hidden, frame = moving_square("PNG", 2)[0]
    assert np.array_equal(pixels_of(file, animated=True)[:, :, :3], frame)
    assert np.array_equal(pixels_of(file), hidden)


@pytest.mark.parametrize("skin", [(240, 200, 180), (200, 140, 100), (120, 78, 52), (62, 40, 30)])
@pytest.mark.parametrize("top", [10, 130])
def test_smart_keeps_a_face_of_any_shade_above_a_vivid_coat(skin, top):
    image = Image.new("RGB", (200, 400), (150, 170, 180))
    draw = ImageDraw.Draw(image)
    draw.rectangle((30, top + 110, 170, 400), (10, 80, 240))
    draw.ellipse((65, top, 135, top + 95), skin)
    for x in (84, 116):
        draw.ellipse((x - 8, top + 32, x + 8, top + 44), tuple(level // 4 for level in skin))
    result = pixels_of(saved(image, "PNG"), width=200, height=130, fit="cover", gravity="smart")
    assert (result == skin).all(axis=2).sum() == (np.asarray(image) == skin).all(axis=2).sum()


@pytest.mark.parametrize(("lowest_alpha", "method"), [(255, 6), (0, 5)])
def test_webp_at_high_effort_does_not_search_alpha_exhaustively(lowest_alpha, method):
    pixels = np.dstack([photo_like(60, 40), np.full((40, 60), 255, np.uint8)])
    pixels[:9, :9, 3] = lowest_alpha
    ours = file_of(saved(pixels, "PNG"), format="webp", effort="high", quality=70, method="nearest")
    assert ours == saved(pixels, "WEBP", quality=70, method=method)
