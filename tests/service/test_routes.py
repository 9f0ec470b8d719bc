"""The routes, through a real uvicorn."""

import io
import re
import socket
import sys
import zipfile

import numpy as np
import pytest

import kernels
from app import __version__
from harness.server import serving
from harness.synthetic import saved
from tests.support.cases import noise
from tests.support.pictures import decoded, exif, png_claiming
from tests.support.service import answer, ask, assert_problem

PIXELS = noise(60, 40)
PNG = saved(PIXELS, "PNG")
FORM = {"content-type": "multipart/form-data; boundary=b"}


def part(name, value, more=""):
    return (
        f'--b\r\nContent-Disposition: form-data; name="{name}"{more}\r\n\r\n'.encode()
        + value
        + b"\r\n"
    )


@pytest.mark.parametrize(
    "upload",
    [
        lambda: {"content": PNG},
        lambda: {"content": PNG, "headers": {"content-type": "application/x-www-form-urlencoded"}},
        lambda: {"content": PNG, "headers": {"content-type": "image/jpeg"}},
        lambda: {"content": iter([PNG[:99], PNG[99:]])},
        lambda: {"files": {"file": PNG}},
        lambda: {"files": {"photo": ('ü".jpg', PNG, "text/plain")}, "data": {"Width": "30px"}},
        lambda: {"content": part("file", PNG) + b"--b--", "headers": FORM},
        lambda: {
            "content": part("a", b"", '; filename=""') + part("file", PNG) + b"--b--",
            "headers": FORM,
        },
        lambda: {"content": b"A note --b.\r\n" + part("file", PNG) + b"--b--", "headers": FORM},
    ],
    ids=[
        "raw",
        "form type",
        "wrong type",
        "chunked",
        "form",
        "any name",
        "no file name",
        "blank input",
        "preamble",
    ],
)
def test_every_way_to_upload(client, upload):
    response = client.post("/resize?width=30", **upload())
    assert np.array_equal(decoded(response.content), kernels.resize(PIXELS, (30, 20)))


@pytest.mark.parametrize("body", [lambda: PNG, lambda: iter([PNG[:9], PNG[9:]])])
def test_an_offer_to_upgrade_to_http_2_is_ignored(client, body):
    offer = {
        "connection": "Upgrade, HTTP2-Settings",
        "upgrade": "h2c",
        "http2-settings": "AAEAAEAA",
    }
    for _ in range(2):
        assert client.post("/info", content=body(), headers=offer).json()["width"] == 60


@pytest.mark.parametrize("request_bytes", [b"hello\r\n\r\n", b"CONNECT a:1 HTTP/1.1\r\n\r\n"])
def test_what_is_no_request_for_us_gets_a_400(server, request_bytes):
    with socket.create_connection(("127.0.0.1", server.port), timeout=30) as connection:
        connection.sendall(request_bytes)
        assert answer(connection).status_code == 400


def test_a_trailer_is_not_taken_for_a_header(server):
    head = b"POST /info HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n"
    with socket.create_connection(("127.0.0.1", server.port), timeout=30) as connection:
        connection.sendall(head + b"%x\r\n%s\r\n0\r\nX-Request-Id: late\r\n\r\n" % (len(PNG), PNG))
        response = answer(connection)
    assert response.json()["width"] == 60
    assert response.headers["x-request-id"] != "late"


def test_parameters_as_form_fields(client):
    fields = {"scale": "50%", "method": "Nearest", "align": "origin", "height": ""}
    response = client.post("/resize", files={"file": PNG}, data=fields)
    assert np.array_equal(decoded(response.content), PIXELS[::2, ::2])


def test_the_headers_of_a_success(client):
    response = client.post("/resize?width=30&format=jpg", content=PNG)
    headers = response.headers
    assert (headers["content-type"], headers["content-length"]) == (
        "image/jpeg",
        str(len(response.content)),
    )
    assert (headers["x-image-width"], headers["x-image-height"]) == ("30", "20")
    assert headers["x-backend"] == client.get("/health").json()["backend"]
    assert {"decode", "resize", "encode"} <= set(
        re.findall(r"(\w+);dur=[\d.]+", headers["server-timing"])
    )


@pytest.mark.parametrize(
    ("offered", "kept"), [("trace-1.a", True), ('a" <b>', False), ("x" * 65, False)]
)
def test_a_request_id_is_kept_only_if_it_is_plain(client, offered, kept):
    given = client.get("/health", headers={"x-request-id": offered}).headers["x-request-id"]
    assert given == offered if kept else re.fullmatch("[0-9a-f]{16}", given)


def test_a_large_png_is_streamed(client):
    response = client.post("/resize?width=1800", content=PNG)
    assert response.headers["transfer-encoding"] == "chunked"
    assert np.array_equal(decoded(response.content), kernels.resize(PIXELS, (1800, 1200)))


def test_a_large_tiff_reaches_its_helper_through_shared_memory(client):
    pixels = noise(1101, 703)
    file = saved(pixels, "TIFF", compression="tiff_lzw")  # An uncompressed one needs no helper.
    assert len(file) > 2 << 20
    response = client.post("/resize?scale=1", content=file).raise_for_status()
    assert np.array_equal(decoded(response.content), pixels)


def test_many_sizes_are_those_of_single_requests(client):
    response = client.post("/resize/many?sizes=30x, 20X10 ,x8,30px&fit=cover", content=PNG)
    archive = zipfile.ZipFile(io.BytesIO(response.content))
    singles = {"30x.png": "width=30", "20x10.png": "width=20&height=10", "x8.png": "height=8"}
    assert archive.namelist() == list(singles)
    assert {entry.compress_type for entry in archive.infolist()} == {zipfile.ZIP_STORED}
    for name, query in singles.items():
        assert archive.read(name) == client.post(f"/resize?{query}&fit=cover", content=PNG).content


def test_info_is_upright_and_decodes_nothing(client):
    turned = saved(noise(60, 40, 4), "PNG", exif=exif(6))
    assert client.post("/info", files={"file": turned}).json() == {
        "width": 40,
        "height": 60,
        "format": "png",
        "has_alpha": True,
        "frames": 1,
    }
    assert client.post("/info", content=png_claiming(30000, 30000)).json()["width"] == 30000


def test_health_says_why_faster_backends_are_unused(client):
    health = client.get("/health").json()
    assert (health["status"], health["version"]) == ("ok", __version__)
    faster = kernels.BACKENDS[: kernels.BACKENDS.index(health["backend"])]
    assert tuple(health["unavailable"]) == faster
    assert client.get("/ready").status_code == client.head("/health").status_code == 200


@pytest.mark.parametrize(
    ("path", "body", "status", "code", "mention"),
    [
        ("/resize?width=9", b"", 400, "no_image", "no image"),
        ("/resize?width=9", b"%PDF-1.4", 415, "unsupported_image", "PDF"),
        ("/info", b"hello", 415, "unsupported_image", "JPEG"),
        ("/resize?width=9", PNG[:-99], 422, "damaged_image", "truncated"),
        ("/resize?width=5000", PNG[:-99], 422, "damaged_image", "truncated"),
        ("/resize?width=9", png_claiming(30000, 30000), 422, "input_too_large", "30000x30000"),
        ("/resize?scale=500", PNG, 422, "output_too_large", "600,000,000"),
        ("/resize/many?sizes=9000x,9001x", PNG, 422, "output_too_large", "100,000,000"),
        ("/resize", PNG, 422, "bad_parameter", "width, height or scale"),
        ("/resize?widht=9", PNG, 422, "bad_parameter", "'width'"),
        ("/resize?width=9&width=8", PNG, 422, "bad_parameter", "twice"),
        ("/resize/many", PNG, 422, "bad_parameter", "sizes is required"),
        ("/thumbnail", PNG, 404, "not_found", "/resize"),
        ("/health", PNG, 405, "method_not_allowed", "Allow"),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else None,
)
def test_refusals(client, path, body, status, code, mention):
    assert_problem(client.post(path, content=body), status, code, mention)


@pytest.mark.parametrize(
    ("body", "code", "mention"),
    [
        (part("width", b"9") + b"--b--", "no_image", "no image"),
        (part("file", PNG), "malformed_form", "closing boundary"),
        (PNG, "malformed_form", "not a valid multipart"),
        (part("file", PNG) * 2 + b"--b--", "malformed_form", "more than one file"),
        (part("width", b"") * 65 + b"--b--", "malformed_form", "64 parts"),
        (part("width", b"1" * 4097) + b"--b--", "malformed_form", "4096 bytes"),
        (part("width", b"1", "x" * 100_000) + b"--b--", "malformed_form", "multipart"),
        (part("width", b"1", "\r\na: b" * 5000) + b"--b--", "malformed_form", "multipart"),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else None,
)
def test_bad_forms(client, body, code, mention):
    assert_problem(client.post("/resize?width=9", content=body, headers=FORM), 400, code, mention)


def test_a_form_without_a_boundary(client):
    response = client.post(
        "/resize?width=9", content=PNG, headers={"content-type": "multipart/form-data"}
    )
    assert_problem(response, 400, "malformed_form", "boundary")


@pytest.mark.slow
def test_plain_uvicorn_serves_the_application_too():
    with serving((sys.executable, "-m", "uvicorn", "app.main:app"), backend="numpy") as server:
        response = ask(server, "/resize?width=30", PNG)
    assert response.headers["x-backend"] == "numpy"
    assert np.array_equal(decoded(response.content), kernels.resize(PIXELS, (30, 20)))
