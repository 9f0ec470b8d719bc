"""Both clients, against the real service and against a scripted one."""

import asyncio
import io
import json
import pickle
import threading
from contextlib import contextmanager
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from time import time

import numpy as np
import pytest

import kernels
from app.parameters import ONE_SIZE, OTHER_SPELLINGS
from fourtap_client import AsyncClient, Client, FourtapError, Info, Parameters, clients
from harness.server import free_port, serving
from harness.synthetic import photo_like, saved
from tests.support.pictures import decoded

PIXELS = photo_like(90, 50)
FILE = saved(PIXELS, "PNG")
DONE = 200, {"content-type": "image/png", "x-image-width": "1", "x-image-height": "2"}, "picture"


class Awaited:
    def __init__(self, loop, client):
        self.loop, self.client = loop, client

    def __getattr__(self, name):
        return lambda *given, **named: self.loop.run(getattr(self.client, name)(*given, **named))


@pytest.fixture(params=["sync", "async"])
def connect(request):
    @contextmanager
    def opened(*given, **named):
        if request.param == "sync":
            with Client(*given, **named) as client:
                yield client
        else:
            with asyncio.Runner() as loop:
                client = Awaited(loop, AsyncClient(*given, **named))
                yield client
                client.aclose()

    return opened


@pytest.fixture
def waits(monkeypatch):
    seconds, choose = [], clients.seconds_to_wait
    monkeypatch.setattr(clients, "seconds_to_wait", lambda *a: seconds.append(choose(*a)) or 0)
    return seconds


@contextmanager
def scripted(*answers):
    """Gives each answer in turn. None drops the connection."""
    seen = []

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"

        def do_POST(self):
            body = self.rfile.read(int(self.headers["content-length"]))
            seen.append((self.path, body, self.client_address))
            self.close_connection = answers[len(seen) - 1] is None
            if not self.close_connection:
                status, headers, text = answers[len(seen) - 1]
                self.send_response_only(status)
                for name, value in (headers | {"content-length": len(text)}).items():
                    self.send_header(name, value)
                self.end_headers()
                self.wfile.write(text.encode())

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", seen
        finally:
            server.shutdown()


def problem(status, code, **headers):
    headers = {name.replace("_", "-"): value for name, value in headers.items()}
    return status, headers, json.dumps({"code": code, "detail": "Why."})


def test_it_names_every_parameter_of_the_service():
    assert set(Parameters.__annotations__) == {*ONE_SIZE, *OTHER_SPELLINGS}


def test_resize_resize_many_and_info(connect, server, tmp_path):
    (tmp_path / "a.png").write_bytes(FILE)
    with connect(server.url + "/") as client:
        result = client.resize(FILE, scale=0.5, height=None, crop=(10, 4, 60, 40), enlarge=False)
        files = client.resize_many(tmp_path / "a.png", ["18x", "x5"], background="#fff")
        assert client.info(io.BytesIO(FILE)) == Info(90, 50, "png", False, 1)
    assert (result.media_type, result.width, result.height) == ("image/png", 30, 20)
    assert np.array_equal(decoded(result.data), kernels.resize(PIXELS[4:44, 10:70], (30, 20)))
    shapes = {name: decoded(file).shape for name, file in files.items()}
    assert shapes == {"18x.png": (10, 18, 3), "x5.png": (5, 9, 3)}


@pytest.mark.slow
def test_the_token_and_a_refusal(connect):
    with serving(token="s3cret") as server:
        with connect(server.url) as client, pytest.raises(FourtapError, match="unauthorized"):
            client.info(FILE)
        with connect(server.url, "s3cret\n") as client, pytest.raises(FourtapError) as caught:
            client.resize(b"%PDF-1.7", width=9)
    error = pickle.loads(pickle.dumps(caught.value))
    assert (error.status, error.code, len(error.request_id)) == (415, "unsupported_image", 16)
    assert "PDF" in error.detail


def test_it_waits_as_long_as_it_is_told_on_one_connection(connect, waits):
    soon = formatdate(time() + 15, usegmt=True)
    busy = problem(429, "busy", retry_after="7"), problem(503, "draining", retry_after=soon)
    with scripted(*busy, (502, {}, "<html>"), None, DONE) as (url, seen), connect(f"{url}/a") as c:
        assert c.resize(io.BytesIO(FILE), width=1).data == b"picture"
    assert [call[:2] for call in seen] == [("/a/resize?width=1", FILE)] * 5
    assert len({address for *_, address in seen[:4]}) == 1
    for wait, (least, most) in zip(
        waits, [(7, 10.5), (9, 23), (0.4, 0.61), (0.8, 1.21)], strict=True
    ):
        assert least <= wait <= most


@pytest.mark.parametrize(
    ("answer", "code", "tries"),
    [
        (problem(429, "busy", retry_after="soon"), "busy", 3),
        (problem(429, "busy", retry_after="3600"), "busy", 1),
        (problem(503, "timeout", retry_after="1"), "timeout", 1),
        (problem(422, "damaged_image"), "damaged_image", 1),
        ((500, {}, "[]"), "bad_response", 1),
        ((200, {}, "<html>"), "bad_response", 1),
        ((301, {"location": "/"}, ""), "bad_response", 1),
        (None, "unreachable", 3),
    ],
)
@pytest.mark.usefixtures("waits")
def test_retries_are_bounded(connect, answer, code, tries):
    with (
        scripted(*[answer] * 9) as (url, seen),
        connect(url, attempts=3) as client,
        pytest.raises(FourtapError) as caught,
    ):
        client.resize(FILE, width=1)
    assert (caught.value.code, len(seen)) == (code, tries)


def test_nothing_listens(connect, waits):
    with (
        connect(f"http://127.0.0.1:{free_port()}") as client,
        pytest.raises(FourtapError) as caught,
    ):
        client.info(FILE)
    assert (caught.value.code, caught.value.status, len(waits)) == ("unreachable", None, 4)
