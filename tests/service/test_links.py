"""GET /images/PATH, from a folder and from an origin on loopback."""

import base64
import hmac
import os
import socket
import time

import httpx
import pytest

from app.errors import SettingsError
from app.settings import Settings
from fourtap_client import link
from harness.server import free_port, serving
from harness.synthetic import photo_like, saved
from tests.support.marks import slow
from tests.support.origin import PHOTO, origin
from tests.support.pictures import decoded
from tests.support.service import answer, ask, assert_problem, await_metric, events, wait_until

KEY = "s3cret \u00e9"
ODD_NAMES = "a b+c.jpg", "100%.jpg", "a%20b.jpg", "q?x#y&z.jpg", "\u65e5\u672c/e\u0301.jpg", "a..b"
WAYS_OUT = (
    *("../secret.jpg", "%2e%2e/secret.jpg", "..%2fsecret.jpg", "sub/../../secret.jpg"),
    *("%252e%252e%252fsecret.jpg", "..%5csecret.jpg", "..;/secret.jpg", "/etc/hostname"),
    *("a.jpg%00", "a.jpg%0dX:y", "", "./a.jpg", "%2fa.jpg", "http://other.invalid/a.jpg"),
)


def as_typed(server, path):
    """A client would tidy the path first."""
    with socket.create_connection(("127.0.0.1", server.port), 30) as connection:
        connection.sendall(f"GET {path} HTTP/1.1\r\nHost: other.invalid\r\n\r\n".encode())
        return answer(connection)


def signed(target):
    digest = hmac.digest(KEY.encode(), target.encode(), "sha256")
    return f"{target}&sig={base64.urlsafe_b64encode(digest).decode().rstrip('=')}"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    top = tmp_path_factory.mktemp("links")
    for name in ("a.jpg", "../secret.jpg", "../public-not/a.jpg", *ODD_NAMES):
        (top / "public" / name).parent.mkdir(parents=True, exist_ok=True)
        (top / "public" / name).write_bytes(PHOTO)
    links = {"in.jpg": "a.jpg", "out.jpg": "../secret.jpg", "up": top, "loop": "loop"}
    for name, target in (links | {"near": "../public-not"}).items():
        (top / "public" / name).symlink_to(target)
    os.mkfifo(top / "public/pipe")
    (top / "current").symlink_to("public")
    return top / "current"


@pytest.fixture(scope="module")
def local(folder):
    settings = {"link_key": KEY, "link_widths": "32, 64", "auto_formats": "avif,webp"}
    with serving(source=folder, token="t", link_max_age=500, **settings) as server:
        yield server


@pytest.fixture(scope="module")
def source():
    with origin() as server:
        yield server


@pytest.fixture(scope="module")
def remote(source):
    url = source.url.replace("//", "//me:p%40ss@") + "/"
    with serving(source=url, timeout_seconds=1.5, max_upload_bytes="1MB") as server:
        yield server


def test_with_no_source_there_is_no_route(server):
    assert_problem(ask(server, "/images/a.jpg?width=32"), 404, "not_found")


@pytest.mark.parametrize("name", ["a.jpg", "in.jpg", *ODD_NAMES])
def test_a_link_answers_as_resize_does(local, client, name):
    parameters = {"width": 70, "crop": (1, 2, 200, 100), "background": "#f00", "blur": 1.5}
    response = ask(local, link("", name, KEY, **parameters))
    expected = client.post("/resize?width=70&crop=1,2,200,100&blur=1.5", content=PHOTO)
    assert (response.status_code, response.content) == (200, expected.content)
    assert response.headers["cache-control"] == "public, max-age=500"


def test_head_has_the_headers_of_get(local):
    path = "/images/a.jpg?width=32"
    head, get = httpx.head(local.url + path, trust_env=False), ask(local, path)
    assert (head.status_code, head.content) == (200, b"")
    for name in ("etag", "content-length", "content-type", "x-image-height"):
        assert head.headers[name] == get.headers[name]


def test_the_tag_follows_the_file_the_query_and_the_format(local, folder):
    def get(query="width=32&format=auto", accept="image/avif,image/webp", tag='""'):
        headers = {"Accept": accept, "If-None-Match": tag}
        return ask(local, f"/images/changing.bmp?{query}", headers=headers)

    file = folder / "changing.bmp"
    file.write_bytes(saved(photo_like(90, 60), "BMP"))
    first, times = get(), file.stat()
    tag = first.headers["etag"]
    assert first.headers["content-type"] == "image/avif"
    assert get(accept="image/avif;q=0,image/webp", tag=tag).headers["content-type"] == "image/webp"
    assert get("width=64&format=auto", tag=tag).status_code == 200
    for offered in (tag, f'"x", W/{tag}', "*"):
        again = get(tag=offered)
        assert (again.status_code, again.content) == (304, b"")
        assert all(again.headers[n] == first.headers[n] for n in ("etag", "vary", "cache-control"))
    lines = wait_until(lambda: [e for e in events(local, "request") if e["status"] == 304])
    assert list(lines[0]["stages_ms"]) == ["upload"]
    file.write_bytes(saved(photo_like(90, 60, seed=1), "BMP"))
    os.utime(file, ns=(times.st_atime_ns, times.st_mtime_ns))
    assert get(tag=tag).status_code == 200


@pytest.mark.parametrize(
    "target",
    [
        *(f"/images/a.jpg?{query}" for query in ("", "width=33", "width=032", "width=32&blur=9")),
        *("/images/a.jpg?width=32&format=png", "/images/a.jpg?width=32&width=64"),
        "/images/absent.jpg?width=33",
        "/images/a.jpg?width=32&sig=%C3%A9",
        signed("/images/a.jpg?width=9") + "&height=5",
        signed("/images/a.jpg?width=9").replace("a.jpg", "in.jpg"),
        signed("/images/a.jpg?width=9&expires=1000"),
        signed("/images/a.jpg?width=9&expires=soon"),
    ],
)
def test_forbidden_links(local, target):
    response = ask(local, target)
    assert_problem(response, 403, "forbidden_link")
    assert response.headers["cache-control"] == "no-store"


def test_nothing_is_kept_beyond_its_expiry(local):
    response = ask(local, link("", "a.jpg", KEY, width=9, expires=time.time() + 100))
    assert 60 < int(response.headers["cache-control"].removeprefix("public, max-age=")) <= 100
    assert KEY not in local.log.read_text()


@pytest.mark.parametrize(
    "path",
    [*WAYS_OUT, "out.jpg", "up/secret.jpg", "near/a.jpg", "loop", "pipe", "up/public", "x" * 999],
)
def test_no_path_leaves_the_folder(local, path):
    assert_problem(as_typed(local, f"/images/{path}?width=32"), 404, "source_not_found")


@pytest.mark.parametrize("path", ["a/" * 64 + "a.jpg", "a/" * 30_000 + "a.jpg", "%61" * 4097])
def test_a_path_is_limited_in_length_and_depth(local, path):
    response = as_typed(local, f"/images/{path}?width=32")
    assert_problem(response, 404, "source_not_found", "at most 4,096 bytes long and 64 names")


def test_the_deepest_path_is_read(local, folder):
    folder.joinpath(*"d" * 63).mkdir(parents=True)
    folder.joinpath(*"d" * 64).write_bytes(PHOTO)
    assert ask(local, f"/images/{'/'.join('d' * 64)}?width=32").status_code == 200


@pytest.mark.slow
def test_with_only_a_token_answers_are_private(folder):
    with serving(source=folder, token="t", max_upload_bytes=len(PHOTO) - 1) as server:
        assert_problem(ask(server, "/images/a.jpg?width=9"), 401, "unauthorized")
        bearer = {"Authorization": "Bearer t"}
        assert_problem(
            ask(server, "/images/a.jpg?width=9", headers=bearer), 413, "upload_too_large"
        )
        (folder / "small.png").write_bytes(saved(photo_like(9, 9), "PNG"))
        response = ask(server, "/images/small.png?width=9", headers=bearer)
        assert response.headers["cache-control"] == "private, max-age=86400"


@pytest.mark.parametrize("name", ODD_NAMES)
def test_the_origin_gets_the_name_and_nothing_of_the_caller(remote, source, name):
    headers = {"Cookie": "c=d", "Authorization": "Bearer x", "Range": "bytes=0-9"}
    response = ask(remote, link("", name, width=30), headers=headers)
    assert decoded(response.content).shape == (20, 30, 3)
    path, sent = source.requests[-1]
    assert path == link("", name).replace("/images", "/base")
    assert sent["authorization"] == "Basic " + base64.b64encode(b"me:p@ss").decode()
    assert (sent["cookie"], sent["range"]) == (None, None)


@pytest.mark.parametrize("path", WAYS_OUT)
def test_no_path_leaves_the_base(remote, source, path):
    source.requests.clear()
    assert_problem(as_typed(remote, f"/images/{path}?width=32"), 404, "source_not_found")
    assert source.requests == []


@pytest.mark.parametrize(
    ("path", "status", "code", "mention"),
    [
        ("status/404", 404, "source_not_found", ""),
        ("status/302", 502, "source_failed", "no redirect"),
        ("status/206", 502, "source_failed", "206"),
        ("silent", 502, "source_failed", "too slow"),
        slow("trickling", 502, "source_failed", "too slow"),
        ("cut", 502, "source_failed", "cut short"),
        ("unfinished", 502, "source_failed", "cut short"),
        ("garbled", 502, "source_failed", "malformed"),
        ("brotli", 502, "source_failed", "compressed"),
        ("halfzipped", 502, "source_failed", "cut short"),
        ("bomb", 413, "upload_too_large", "limit"),
        ("understated", 422, "damaged_image", "truncated"),
        ("huge", 413, "upload_too_large", "FOURTAP_MAX_UPLOAD_BYTES"),
        ("unstated", 413, "upload_too_large", "FOURTAP_MAX_UPLOAD_BYTES"),
    ],
)
def test_a_bad_origin_gets_a_clear_error_and_holds_nothing(
    remote, source, path, status, code, mention
):
    source.requests.clear()
    assert_problem(ask(remote, f"/images/{path}?width=32"), status, code, mention)
    assert len(source.requests) == 1
    await_metric(remote, "memory_reserved_bytes", 0)
    assert ask(remote, "/images/a.jpg?width=32").status_code == 200


@pytest.mark.slow
def test_a_link_takes_a_place_until_its_caller_leaves():
    with origin() as source, serving(source=source.url, concurrency=1, queue=0) as server:
        with socket.create_connection(("127.0.0.1", server.port)) as connection:
            connection.sendall(b"GET /images/silent?width=9 HTTP/1.1\r\nHost: a\r\n\r\n")
            await_metric(server, "places_taken", 1)
            wait_until(lambda: source.requests)
        assert source.left.wait(10)
        await_metric(server, "places_taken", 0)


@pytest.mark.slow
def test_an_origin_that_is_down():
    with serving(source=f"http://127.0.0.1:{free_port()}") as server:
        assert_problem(ask(server, "/images/a?width=9"), 502, "source_failed", "reached")


@pytest.mark.parametrize(
    "text", ["/no/such/s3cret", "ftp://a/s3cret", "http://a/?s3cret", "http://a:s3cret", "http://"]
)
def test_a_bad_source_stops_start_up_and_is_not_shown(text):
    with pytest.raises(SettingsError, match="FOURTAP_SOURCE must be") as caught:
        Settings.from_environment({"FOURTAP_SOURCE": text})
    assert "s3cret" not in str(caught.value)


@pytest.mark.parametrize(
    "path", ["zipped", "labelled/aws-chunked", "labelled/utf-8", "labelled/gzip"]
)
def test_gzip_is_inflated_and_a_wrong_label_is_ignored(remote, path):
    expected = ask(remote, "/images/a.jpg?width=30").content
    assert ask(remote, f"/images/{path}?width=30").content == expected


@pytest.mark.slow
def test_a_connection_is_reused_and_a_304_downloads_nothing():
    with origin() as source, serving(source=source.url) as server:
        first = ask(server, "/images/kept?width=30")
        cached = {"If-None-Match": first.headers["etag"]}
        again = ask(server, "/images/kept?width=30&v=2", headers=cached)
        assert (again.status_code, again.headers["etag"]) == (304, first.headers["etag"])
        assert source.downloads == 1
        for other in ("kept?width=31", "kept/other?width=30"):
            assert ask(server, f"/images/{other}", headers=cached).status_code == 200
        for source.tag in ('"two"', 'W/"one"'):
            assert ask(server, "/images/kept?width=30", headers=cached).status_code == 200
        assert len(source.ports) == 1
        for path in ("smuggling", "kept") * 3:
            assert ask(server, f"/images/{path}?width=30").content == first.content
