"""Real thumbor, in its own environment, with our engine and with its own."""

import json
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pytest

from harness.server import free_port, serving
from harness.synthetic import saved
from harness.thumbor import get, thumbor
from tests.clients.alike import assert_alike
from tests.support import manual
from tests.support.gated_server import HELD, gated
from tests.support.pictures import decoded, exif, psnr, quadrants
from tests.support.service import ask, begun, metric

pytestmark = pytest.mark.slow

ENGINE = "fourtap_client.thumbor"


@pytest.fixture(scope="module")
def fourtap():
    with serving() as server:
        yield server


@contextmanager
def both(pictures, url, **settings):
    with (
        thumbor(pictures, ENGINE=ENGINE, FOURTAP_URL=url, **settings) as ours,
        thumbor(pictures, **settings) as own,
    ):
        yield ours, own


@pytest.fixture(scope="module")
def usual(pictures, fourtap):
    with both(pictures, fourtap.url, RESPECT_ORIENTATION=True) as servers:
        yield servers


def compare(servers, fourtap, path, requests=1):
    before = metric(fourtap, "requests_total", route="/resize", status="200")
    assert_alike(*(get(server, path) for server in servers))
    assert metric(fourtap, "requests_total", route="/resize", status="200") == before + requests


@pytest.mark.parametrize(
    "path",
    [
        *(f"{size}/a.jpg" for size in ("300x300", "0x250", "-300x-100", "1300x0", "500x90/top")),
        "a.jpg",
        "fit-in/-250x250/a.png",
        "full-fit-in/250x250/a.webp",
        "100x50:700x9999/200x300/right/a.jpg",
        "200x300/filters:stretch():rotate(90):quality(60)/a.jpg",
        *(f"10x20:500x580/-200x150/left/top/turned{n}.jpg" for n in range(2, 9)),
        *(f"300x300/{name}" for name in ("p3.jpg", "grey.jpg", "cmyk.jpg", "alpha.png")),
        "300x300/filters:format(webp):quality(100)/a.png",
        "300x300/filters:format(png)/p3.jpg",
        # Pillow goes on from fourtap's pixels.
        "300x300/filters:grayscale():rotate(270)/turned6.jpg",
        "300x300/filters:brightness(20):blur(2)/p3.jpg",
        "fit-in/300x300/filters:fill(red)/a.jpg",
        "300x300/filters:watermark(mark.png,5,9,0)/alpha.png",
        "300x300/filters:format(jpeg)/opaque.png",
        "300x300/filters:format(jpeg):max_bytes(1000000)/a.png",
        "300x300/indexed.png",
    ],
)
def test_one_request_gives_thumbors_own_picture(usual, fourtap, path):
    compare(usual, fourtap, path)


@pytest.mark.parametrize("path", ["100x100/a.gif", "trim/100x100/turned6.jpg", "200x0/cut.jpg"])
def test_what_is_left_to_pillow_is_the_same_file(usual, path):
    assert get(usual[0], path) == get(usual[1], path)


def test_jpeg_drops_alpha_as_thumbor_does(usual):
    ours, own = (decoded(get(each, "301x0/filters:format(jpeg)/alpha.png")) for each in usual)
    assert np.max(ours[:, :48]) == np.max(own[:, :48]) == 0
    # Between the two, alpha is so faint that Pillow's colours are far off.
    assert psnr(ours[:, 96:], own[:, 96:]) > 34


def test_meta(usual):
    ours, own = (json.loads(get(server, "meta/100x70/turned6.jpg")) for server in usual)
    assert ours == own


def test_a_stripped_profile_is_converted_to_srgb(usual, fourtap, pictures):
    query = "width=300&height=200&method=lanczos&compression=fast"
    expected = ask(fourtap, f"/resize?{query}", (pictures / "p3.jpg").read_bytes()).content
    assert get(usual[0], "300x200/filters:strip_icc():format(png)/p3.jpg") == expected


@pytest.mark.parametrize(
    "settings",
    [
        {"QUALITY": 55, "PROGRESSIVE_JPEG": False, "PILLOW_RESAMPLING_FILTER": "BICUBIC"},
        {"MAX_WIDTH": 700, "MAX_HEIGHT": 700, "AUTO_PNG_TO_JPG": True, "ENGINE_THREADPOOL_SIZE": 2},
        {"QUALITY": "keep"},
        {"PRESERVE_EXIF_INFO": True, "RESPECT_ORIENTATION": True},
        {"PRESERVE_EXIF_COPYRIGHT_INFO": True, "PILLOW_JPEG_SUBSAMPLING": 0},
    ],
    ids=lambda settings: next(iter(settings)),
)
def test_its_settings_are_honoured(pictures, fourtap, settings):
    with both(pictures, fourtap.url, **settings) as servers:
        for name in ("a.jpg", "turned6.jpg", "a.png"):
            compare(servers, fourtap, f"200x250/{name}")


def test_it_falls_back_and_says_so_when_fourtap_is_down(pictures, usual):
    url = f"http://127.0.0.1:{free_port()}"
    with thumbor(pictures, ENGINE=ENGINE, FOURTAP_URL=url, RESPECT_ORIENTATION=True) as ours:
        for path in ("-90x200/turned7.jpg", "90x200/filters:blur(1)/a.png"):
            assert get(ours, path) == get(usual[1], path)
        assert ours.log.read_text().count("fourtap left an image to Pillow: unreachable") == 2


@pytest.mark.parametrize("settings", [{}, {"MAX_WIDTH": 700, "MAX_HEIGHT": 700}])
def test_a_stalled_fourtap_does_not_stop_thumbors_loop(pictures, usual, settings):
    path = "-90x200/filters:quality(90):grayscale()/a.jpg"
    with socket.create_server(("127.0.0.1", 0)) as stalled, ThreadPoolExecutor(1) as pool:
        stalled.settimeout(30)
        url = f"http://127.0.0.1:{stalled.getsockname()[1]}"
        settings = settings | {"ENGINE": ENGINE, "FOURTAP_URL": url, "ENGINE_THREADPOOL_SIZE": 2}
        with thumbor(pictures, **settings) as ours:
            answer = pool.submit(get, ours, path)
            with stalled.accept()[0]:
                assert ask(ours, "/healthcheck").text == "WORKING"
                assert "left an image to Pillow" not in ours.log.read_text()
            assert_alike(answer.result(), get(usual[1], path))


def test_the_token_and_a_busy_fourtap(pictures, usual):
    path = "90x200/a.jpg"
    with (
        gated(concurrency=1, queue=0, token="t") as (server, gate),
        thumbor(pictures, ENGINE=ENGINE, FOURTAP_URL=server.url, FOURTAP_TOKEN="t") as ours,
    ):
        assert get(ours, path) == get(usual[0], path) != get(usual[1], path)
        with begun(server, "/resize?width=8", HELD, headers="Authorization: Bearer t\r\n"):
            gate.await_arrivals(1)
            assert get(ours, path) == get(usual[1], path)
        assert "fourtap left an image to Pillow: busy" in ours.log.read_text()


def test_the_manuals_recipe_turns_a_phones_photo_upright(fourtap, tmp_path):
    (tmp_path / "a.jpg").write_bytes(saved(quadrants(480, 320), "JPEG", exif=exif(6)))
    settings = manual.names_of("docs/thumbnailers.md", "fourtap_client.thumbor")
    before = metric(fourtap, "requests_total", route="/resize", status="200")
    with thumbor(tmp_path, **settings | {"FOURTAP_URL": fourtap.url}) as server:
        picture = decoded(get(server, "100x0/a.jpg"))
    assert psnr(picture, np.rot90(np.asarray(quadrants(150, 100)), -1)) > 25
    assert metric(fourtap, "requests_total", route="/resize", status="200") == before + 1
