"""Both JPEG decoders keep the promise of 45 dB, and either gives the same verdicts."""

import struct
from random import Random

import numpy as np
import pytest
import simplejpeg
from PIL import Image, ImageDraw, ImageFilter

from app.errors import FourtapError
from harness.synthetic import photo_like, saved
from tests.support.convert import factors, pixels_of
from tests.support.drafts import losses_at_each_limit
from tests.support.marks import slow
from tests.support.pictures import exif, psnr

DECODERS = pytest.mark.parametrize("decoder", ["auto", "library"])


def grain():
    return np.random.default_rng(0).normal(128, 30, (701, 903)).clip(0, 255).astype(np.uint8)


def twigs():
    """Thin dark lines against a bright sky."""
    random, image = Random(0), Image.new("RGB", (2709, 2103), (170, 200, 250))
    for _ in range(250):
        x, y = random.randrange(image.width), random.randrange(image.height)
        end = x + random.randint(-300, 300), y + random.randint(-300, 300)
        ImageDraw.Draw(image).line((x, y, *end), (60, 50, 30), random.randint(2, 6))
    return image.reduce(3)


def oversharpened():
    return twigs().filter(ImageFilter.UnsharpMask(1, 300, 0))


@DECODERS
@pytest.mark.parametrize("picture", [grain, twigs, oversharpened])
def test_fine_detail_stays_above_45_db(picture, decoder):
    losses = list(
        losses_at_each_limit(saved(picture(), "JPEG", quality=92, subsampling=1), decoder)
    )
    assert len(losses) == 12
    assert min(losses) >= 45


@DECODERS
@pytest.mark.parametrize("sampling", [slow("444"), slow("422"), "420", slow("440")])
@pytest.mark.parametrize(
    ("size", "orientation"), [((1000, 722), 1), ((1001, 727), 3), ((996, 728), 6)]
)
def test_junk_beyond_the_picture_stays_out(decoder, sampling, size, orientation):
    width, height = size
    across, down = {"444": (8, 8), "422": (16, 8), "420": (16, 16), "440": (8, 16)}[sampling]
    padded = photo_like(width + -width % across, height + -height % down) // 4 + 20
    # From an even place, or the encoder itself would mix it into the picture's colour.
    padded[height + height % 2 :] = padded[:, width + width % 2 :] = 255, 255, 0
    sizes = (struct.pack(">BHH", 8, *each) for each in (padded.shape[:2], (height, width)))
    file = simplejpeg.encode_jpeg(padded, 95, "RGB", sampling).replace(*sizes, 1)
    tags = exif(orientation)
    file = file[:2] + b"\xff\xe1" + (len(tags) + 2).to_bytes(2) + tags + file[2:]
    for scale in (0.19, 0.08, 0.03):
        drafted = pixels_of(file, scale=scale, jpeg_decoder=decoder).astype(int)
        assert np.abs(drafted - pixels_of(file, scale=scale, draft=False)).max() <= 3


def test_ours_shrinks_sooner_unless_it_is_turned_off(native):
    file = saved(photo_like(1200, 900), "JPEG")
    assert factors(file, width=340) == (2, 1)
    assert factors(file, width=340, jpeg_decoder="library") == (0, 1)
    assert factors(saved(photo_like(1200, 900), "JPEG", progressive=True), width=340) == (
        0,
        1,
    )


@pytest.mark.parametrize("options", [{}, {"restart_marker_rows": 1}, {"restart_marker_blocks": 5}])
def test_our_decoder_changes_no_verdict(options):
    file, random, reports = saved(photo_like(900, 600), "JPEG", **options), Random(0), set()

    def outcome(data, decoder):
        try:
            return pixels_of(data, width=60, jpeg_decoder=decoder)
        except FourtapError as refusal:
            return str(refusal)

    for attempt in range(90):
        at = random.randrange(700 if attempt % 2 else len(file))
        changed = bytes([random.choice([0, 255, file[at] ^ 1 << random.randrange(8)])])
        data = file[:at] + changed + file[at + random.choice([0, 1, 1, 30]) :]
        ours, theirs = outcome(data, "auto"), outcome(data, "library")
        reports.add(type(theirs))
        if str in (type(ours), type(theirs)):
            assert ours == theirs, attempt
        else:
            assert psnr(ours, theirs) > 30, attempt
    assert reports == {str, np.ndarray}


def page_of_text(size, lines):
    random, image = Random(size), Image.new("L", (1200, 800), 255)
    for line in range(lines):
        words = (
            "".join(random.choices("abcdefghilmnorstu", k=random.randint(2, 9))) for _ in range(40)
        )
        ImageDraw.Draw(image).text((9, 9 + line * size * 1.4), " ".join(words), 0, font_size=size)
    return image


def crisp_photograph():
    blotches = Image.effect_noise((450, 300), 70).resize((1200, 800), Image.Resampling.BICUBIC)
    return blotches.point(lambda level: 2 * level - 128)


@DECODERS
@pytest.mark.parametrize(
    "picture", [lambda: page_of_text(13, 43), lambda: page_of_text(26, 6), crisp_photograph]
)
def test_text_and_crisp_pictures_stay_above_45_db(picture, decoder):
    file = saved(picture(), "JPEG", quality=85)
    for method in ("triangle", "lanczos"):
        for ratio in (2.9, 4.6, 6.7, 7.6, 9.1, 13.1, 19.1, 22, 31):
            options = {"width": int(1200 / ratio), "method": method, "jpeg_decoder": decoder}
            assert psnr(pixels_of(file, **options), pixels_of(file, draft=False, **options)) >= 45


@pytest.mark.parametrize("progressive", [False, True])
@pytest.mark.parametrize("ratio", [2.9, 7.6, 21.5])
def test_an_edge_beside_a_sharp_line_stays_above_35_db(ratio, progressive):
    pixels = np.full((900, 1100, 3), 245, np.uint8)
    pixels[101:103] = pixels[:, 1002] = 10
    file = saved(pixels, "JPEG", quality=90, progressive=progressive)
    for gap in range(7):
        options = {"crop": f"33,{101 - gap},{970 + gap},700", "width": int(970 / ratio)}
        drafted, exact = pixels_of(file, **options), pixels_of(file, draft=False, **options)
        assert min(psnr(drafted[0], exact[0]), psnr(drafted[:, -1], exact[:, -1])) >= 35
