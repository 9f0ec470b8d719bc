"""The watermark, beside Pillow's compositing."""

from functools import partial

import numpy as np
import pytest
from PIL import Image

from app.errors import ParameterError, SettingsError
from app.imaging.images import as_image
from app.imaging.operations.watermark import Watermark
from app.settings import Settings
from app.startup import load_watermark, open_pipeline
from harness.server import serving
from harness.synthetic import saved
from tests.support import profiles
from tests.support.animations import frames_of
from tests.support.cases import noise
from tests.support.convert import options_of, pixels_of
from tests.support.drawings import TEXT, svg
from tests.support.pictures import decoded
from tests.support.samples import sample
from tests.support.service import ask

RED = np.full((10, 40, 3), (250, 20, 30), np.uint8)
BLACK = saved(np.zeros((200, 300, 3), np.uint8), "PNG")


def marked(mark, file, **parameters):
    pipeline = open_pipeline(Settings())
    pipeline.watermark = Watermark(mark)
    return b"".join(pipeline.convert(file, options_of(**{"watermark": 1} | parameters)))


@pytest.mark.parametrize("mark_channels", [1, 2, 3, 4])
@pytest.mark.parametrize("channels", [1, 2, 3, 4])
def test_it_is_pillows_composite(channels, mark_channels):
    under, mark = noise(200, 150, channels), noise(50, 21, mark_channels, seed=1)
    result = decoded(marked(mark, saved(as_image(under), "PNG"), scale=1, watermark=0.6))
    expected, over = as_image(under).convert("RGBA"), as_image(mark).convert("RGBA")
    over.putalpha(over.getchannel("A").point(lambda level: round(0.6 * level)))
    expected.alpha_composite(over, (147, 126))
    ours, theirs = np.asarray(as_image(result).convert("RGBA"), int), np.asarray(expected, int)
    assert np.abs(ours - theirs)[theirs[:, :, 3] > 100].max() <= 2
    assert np.abs(ours - theirs)[:, :, 3].max() <= 1
    assert result.shape[2] == channels + 2 * (channels < 3 <= mark_channels)


@pytest.mark.parametrize(
    ("parameters", "box"),
    [
        ({"scale": 1}, (221, 177, 296, 196)),
        ({"scale": 1, "watermark_gravity": "top-left", "watermark_scale": 0.4}, (4, 4, 124, 34)),
        ({"scale": 1, "watermark_gravity": "center", "watermark_scale": 1}, (4, 64, 296, 137)),
        ({"width": 800, "height": 25, "watermark_scale": 1}, (707, 1, 799, 24)),
        ({"width": 1, "height": 1}, (0, 0, 1, 1)),
        ({"width": 400, "height": 100, "fit": "contain", "rotate": 90}, (298, 73, 398, 98)),
    ],
)
def test_its_place_and_size(parameters, box):
    result = decoded(marked(RED, BLACK, **parameters))
    assert Image.fromarray(result[:, :, 0]).getbbox() == box
    assert (result[box[1] : box[3], box[0] : box[2], :3] == RED[0, 0]).all()


def test_it_keeps_its_colour_under_a_kept_profile():
    file = saved(np.zeros((200, 300, 3), np.uint8), "PNG", icc_profile=profiles.rgb(profiles.P3))
    kept = marked(RED, file, scale=1, profile="keep")
    assert np.abs(decoded(kept)[185, 250].astype(int) - RED[0, 0]).max() > 15
    assert np.abs(pixels_of(kept, scale=1)[185, 250].astype(int) - RED[0, 0]).max() <= 4


def test_it_is_on_every_frame_once():
    film = partial(marked, RED, sample("webp frames"), width=200, animated=True)
    pairs = list(zip(frames_of(film(watermark=0.5)), frames_of(film(watermark=0)), strict=True))
    assert len(pairs) > 1
    for (frame, _), (bare, _) in pairs:
        expected = (np.asarray(bare)[-8, -20, :3] + RED[0, 0].astype(int)) / 2
        assert np.abs(np.asarray(frame)[-8, -20, :3] - expected).max() <= 1


def test_it_needs_an_image_and_a_fixed_place():
    assert pixels_of(BLACK, width=9, watermark=0).max() == 0
    with pytest.raises(ParameterError, match="FOURTAP_WATERMARK"):
        pixels_of(BLACK, width=9, watermark=0.1)
    with pytest.raises(ParameterError, match="watermark_gravity"):
        options_of(width=9, watermark_gravity="smart")


def test_a_bad_image_stops_start_up(tmp_path):
    (tmp_path / "mark").write_bytes(BLACK[:60])
    with pytest.raises(SettingsError, match=r"FOURTAP_WATERMARK.*damaged"):
        load_watermark(Settings(watermark=str(tmp_path / "mark")))


@pytest.mark.slow
def test_text_as_an_svg_where_uploads_may_not_be_svg_and_the_etag_follows_it(tmp_path):
    (tmp_path / "a.png").write_bytes(BLACK)
    tags = set()
    for colour, channel in (("red", 0), ("blue", 2)):
        (tmp_path / "mark").write_bytes(svg(f'<g fill="{colour}">{TEXT}</g>'))
        with serving(source=tmp_path, watermark=tmp_path / "mark") as server:
            (tmp_path / "mark").unlink()
            response = ask(server, "/images/a.png?width=900&watermark=1")
            assert ask(server, "/resize?width=9", svg()).status_code == 415
        assert 500 < np.count_nonzero(decoded(response.content)[450:, 650:, channel] > 200) < 5000
        tags.add(response.headers["etag"])
    assert len(tags) == 2
