"""Replays what Nextcloud's preview provider sends. No Nextcloud runs."""

import json
import socket
from urllib.parse import urlencode

import numpy as np
import pytest

from harness.synthetic import saved
from tests.support.gated_server import HELD, gated
from tests.support.pictures import corners, decoded, exif, quadrants
from tests.support.samples import sample
from tests.support.service import answer, ask, assert_problem, begun, events, wait_until

TOKEN = "s3cret+/&=%"
SIDEWAYS = saved(quadrants(600, 400), "JPEG", exif=exif(6), quality=95)
AUTOROTATE = {"operation": "autorotate"}


def sizing(operation="fit", width=4096, height=4096, **params):
    usual = {"stripmeta": "true", "type": "jpeg", "norotation": "true", "quality": "80"}
    return {"operation": operation, "params": {"width": width, "height": height, **usual, **params}}


def path(*operations, key=""):
    return "/imaginary/pipeline?" + urlencode({"operations": json.dumps(operations), "key": key})


@pytest.mark.parametrize(
    ("operations", "size", "turns"),
    [
        ((AUTOROTATE, sizing()), (400, 600), -1),
        ((AUTOROTATE, sizing(width="64", height=64.0, type="png")), (43, 64), -1),
        ((AUTOROTATE | {"params": []}, sizing(width=0, height=90, type="webp")), (60, 90), -1),
        ((sizing(width=300, height=300),), (300, 200), 0),
        ((sizing(width=300, height=300, norotation=False, quality=0),), (200, 300), -1),
        ((AUTOROTATE, sizing("smartcrop", 64, 96, stripmeta=True)), (64, 96), -1),
    ],
)
def test_previews(client, operations, size, turns):
    response = client.post(path(*operations), content=SIDEWAYS)
    assert response.headers["content-type"] == f"image/{operations[-1]['params']['type']}"
    assert (response.headers["image-width"], response.headers["image-height"]) == (*map(str, size),)
    pixels = decoded(response.content)
    assert pixels.shape[1::-1] == size
    assert np.abs(corners(pixels) - corners(np.rot90(quadrants(), turns))).max() < 8


def test_smartcrop_and_quality_are_ours(client):
    pixels = np.full((100, 400, 3), 120, np.uint8)
    pixels[30:70, 350:390] = 220, 20, 20
    file, query = saved(pixels, "PNG"), "width=50&height=50&fit=cover&gravity=smart"
    expected = client.post(f"/resize?{query}&format=jpeg&quality=33", content=file).content
    operation = sizing("smartcrop", 50, 50, quality=33)
    assert client.post(path(AUTOROTATE, operation), content=file).content == expected


def test_a_heic_is_sent_after_100_continue(server):
    file, expect = sample("heic"), "Expect: 100-Continue\r\n"
    with begun(server, path(sizing()), length=len(file), headers=expect) as connection:
        assert connection.recv(12, socket.MSG_PEEK) == b"HTTP/1.1 100"
        connection.sendall(file)
        assert np.abs(corners(decoded(answer(connection).content)) - corners(quadrants())).max() < 8


@pytest.mark.parametrize(
    ("operations", "mention"),
    [
        ('[{"operation": "watermark"}]', "'watermark'"),
        ('[{"operation": "\\ud800\\n"}]', "\\ud800\\n"),
        ('[{"operation": ["fit"]}]', "lacks the operation"),
        ('[{"operation": "fit"}]', "needs a width"),
        (json.dumps([sizing(width=-1)]), "width must be"),
        (json.dumps([sizing(width={"a": 1e999})]), "width must be"),
        (json.dumps([sizing(type="tiff")]), "type must be"),
        (json.dumps([sizing(sigma=3)]), "'sigma'"),
        (json.dumps([sizing(), sizing()]), "not several"),
        *((text, "JSON list") for text in ("", "[]", "{", "7", '"ab"', "[null]", "[" * 3000)),
        ('[{"operation": "fit", "params": "a"}]', "JSON list"),
    ],
    ids=lambda text: text[:40],
)
def test_refusals_name_the_cause(client, operations, mention):
    response = client.post("/imaginary/pipeline", params={"operations": operations}, content=b"x")
    assert_problem(response, 422, "bad_parameter", mention)


def test_a_pdf_is_left_to_nextcloud(client):
    convert = {"operation": "convert", "params": {"type": "png"}}
    response = client.post(path(convert, sizing()), content=b"%PDF-1.7")
    assert_problem(response, 415, "unsupported_image", "PDF")


@pytest.mark.parametrize("command", ["serve", "uvicorn"])
@pytest.mark.slow
def test_it_has_the_same_token_queue_and_limits_and_never_logs_the_key(command):
    settings = {"token": TOKEN, "concurrency": 1, "queue": 0, "max_input_pixels": 10_000}
    with gated(command, **settings) as (server, gate):
        allowed = path(sizing(), key=TOKEN)
        for key in ("", "s3cret"):
            assert_problem(ask(server, path(sizing(), key=key), HELD), 401, "unauthorized", "key")
        elsewhere = urlencode({"key": TOKEN})
        assert ask(server, f"/resize?width=8&{elsewhere}", HELD).status_code == 401
        assert ask(server, f"/imaginary?{elsewhere}", HELD).status_code == 404
        assert_problem(ask(server, allowed, SIDEWAYS), 422, "input_too_large")
        with begun(server, allowed, HELD) as held:
            gate.await_arrivals(1)
            assert_problem(ask(server, allowed, HELD), 429, "busy")
            gate.open()
            assert answer(held).status_code == 200
        wait_until(lambda: len(events(server, "request")) == 7)
        assert "s3cret" not in server.log.read_text()
