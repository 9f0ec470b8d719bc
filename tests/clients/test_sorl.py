"""Real sorl-thumbnail in Django, through the template tag, with our engine and with its own."""

import json
from pathlib import Path
from uuid import uuid4

import pytest

from harness.server import THUMBNAILERS, free_port, serving
from harness.tools import run
from tests.clients.alike import assert_alike
from tests.support.service import events, wait_until

pytestmark = pytest.mark.slow

ENGINE = {"THUMBNAIL_ENGINE": "fourtap_client.sorl.Engine"}
BY_FOURTAP = [
    *(f'"a.jpg" "{size}"' for size in ("300", "x250", "300x300", "1300x1300")),
    *(f'"a.jpg" "250x300" crop="{crop}"' for crop in ("center", "right", "20% 80%", "noop")),
    '"a.jpg" "500x90" crop="bottom" quality=60 progressive=False',
    '"a.jpg" "1400x1400" crop="33%"',
    '"a.jpg" "700x700" crop="center" upscale=False',
    '"a.jpg" "200x200" cropbox="100,50,700,400" crop="left"',
    *(f'"turned{n}.jpg" "200x150" crop="left top"' for n in range(2, 9)),
    '"turned6.jpg" "200"',
    '"turned6.png" "200"',
    '"turned6.jpg" "200" orientation=False',
    *(f'"{name}" "300"' for name in ("p3.jpg", "grey.jpg", "cmyk.jpg", "a.webp", "indexed.png")),
    '"alpha.png" "300" format="PNG"',
    '"a.png" "300" format="WEBP"',
    # Pillow goes on from fourtap's pixels.
    '"alpha.png" "300x300" format="PNG" padding=True',
    '"turned8.jpg" "300" colorspace="GRAY"',
    '"p3.jpg" "300x300" padding=True padding_color="#ff0000"',
    '"a.jpg" "300" rounded=20 blur=1 format="PNG"',
    '"a.png" "300x180" crop="smart"',
]
BY_PILLOW = [
    '"alpha.png" "90"',
    '"a.gif" "90" format="GIF"',
    '"a.jpg" "90" remove_border=True',
    '"turned6.jpg" "90" cropbox="10,20,300,200"',
    '"a.jpg" "90" cropbox="10,20,3000,200"',
]


def rendered(pictures, tags, **settings):
    """For each tag, the file and the size that the page was told; and the log."""
    settings |= {"MEDIA_ROOT": str(pictures), "THUMBNAIL_PREFIX": f"{uuid4()}/"}
    command = THUMBNAILERS / "bin/python", Path(__file__).with_name("django_project.py")
    result = run(*command, input=json.dumps([settings, tags]))
    lines = (line.split() for line in result.stdout.splitlines())
    made = [(pictures / name, size) for name, *size in lines]
    return dict(zip(tags, made, strict=True)), result.stderr


@pytest.fixture(scope="module")
def own(pictures):
    return rendered(pictures, BY_FOURTAP + BY_PILLOW)[0]


@pytest.fixture(scope="module")
def ours(pictures):
    with serving(token="t") as server:
        settings = ENGINE | {"FOURTAP_URL": server.url, "FOURTAP_TOKEN": "t"}
        made, _ = rendered(pictures, BY_FOURTAP + BY_PILLOW, **settings)
        wait_until(lambda: len(events(server, "request")) >= len(BY_FOURTAP))
        assert [each["status"] for each in events(server, "request")] == [200] * len(BY_FOURTAP)
    return made


@pytest.mark.parametrize("tag", BY_FOURTAP)
def test_one_request_gives_sorls_own_picture(ours, own, tag):
    assert ours[tag][1] == own[tag][1]
    assert_alike(ours[tag][0].read_bytes(), own[tag][0].read_bytes())


@pytest.mark.parametrize("tag", BY_PILLOW)
def test_what_is_left_to_pillow_is_the_same_file(ours, own, tag):
    assert ours[tag][0].read_bytes() == own[tag][0].read_bytes()


@pytest.mark.parametrize("name", ["turned6.jpg", "alpha.png"])
def test_its_settings_are_honoured(pictures, server, name):
    settings = {"THUMBNAIL_QUALITY": 50, "THUMBNAIL_FLATTEN": True}
    tag = f'"{name}" "120x100" crop="center"'
    settings |= {"THUMBNAIL_ORIENTATION": False, "THUMBNAIL_PROGRESSIVE": False}
    settings |= {"THUMBNAIL_ALTERNATIVE_RESOLUTIONS": [2]}
    actual, log = rendered(pictures, [tag], FOURTAP_URL=server.url, **ENGINE, **settings)
    assert "Pillow" not in log
    paths = actual[tag][0], rendered(pictures, [tag], **settings)[0][tag][0]
    for ending in ("", "@2x"):
        assert_alike(*(path.with_stem(path.stem + ending).read_bytes() for path in paths))


def test_pillow_decodes_nothing_for_a_plain_thumbnail(pictures, server):
    tags = [f'"{name}" "90x60" crop="center"' for name in ("a.png", "turned6.jpg", "a.webp")]
    made, _ = rendered(pictures, tags, FOURTAP_URL=server.url, WITHOUT_DECODERS=True, **ENGINE)
    assert [size for _, size in made.values()] == [["90", "60"]] * 3


def test_it_falls_back_and_says_so(pictures, own):
    tags = BY_FOURTAP[0], BY_FOURTAP[-1]
    made, log = rendered(pictures, tags, FOURTAP_URL=f"http://127.0.0.1:{free_port()}", **ENGINE)
    assert all(made[tag][0].read_bytes() == own[tag][0].read_bytes() for tag in tags)
    assert log.count("fourtap left an image to Pillow: unreachable") == 2
