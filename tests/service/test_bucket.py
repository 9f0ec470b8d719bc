"""Links from an S3 bucket, against moto on loopback, with made-up keys and an explicit endpoint."""

import gzip
import socket
import sys
from contextlib import contextmanager
from urllib.parse import quote

import psutil
import pytest

from harness.server import FOURTAP, serving
from harness.tools import need_module, run
from tests.support.origin import PHOTO, origin
from tests.support.service import ask, assert_problem

pytestmark = pytest.mark.slow

KEY_ID, SECRET = "MADEUPKEYID", "made-up-secret"
ODD_NAMES = (
    "a b+c.jpg",
    "100%.jpg",
    "a%20b.jpg",
    "q?x#y&z.jpg",
    "\u65e5\u672c/e\u0301.jpg",
    "[a]{b}*~^|",
)


@contextmanager
def reading_from(endpoint, source="s3://photos/site one/", **settings):
    variables = (
        f"AWS_ACCESS_KEY_ID={KEY_ID}",
        f"AWS_SECRET_ACCESS_KEY={SECRET}",
        "AWS_SESSION_TOKEN=",
    )
    variables += f"AWS_ENDPOINT_URL={endpoint}", "AWS_REGION=", "AWS_ENDPOINT_URL_S3="
    with serving(("env", *variables, *FOURTAP), source=source, **settings) as server:
        yield server
        assert not any(each in server.log.read_text() for each in (KEY_ID, SECRET))


@pytest.fixture(scope="module")
def store():
    need_module("moto")
    import boto3
    from moto.server import ThreadedMotoServer

    moto = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    moto.start()
    keys = {"aws_access_key_id": KEY_ID, "aws_secret_access_key": SECRET}
    endpoint = "http://{}:{}".format(*moto.get_host_and_port())
    client = boto3.client("s3", "us-east-1", endpoint_url=endpoint, **keys)
    client.create_bucket(Bucket="photos")
    for name in ("a.jpg", *ODD_NAMES):
        client.put_object(Bucket="photos", Key=f"site one/{name}", Body=PHOTO)
    client.put_object(Bucket="photos", Key="secret.jpg", Body=PHOTO)
    yield client
    client.close()
    moto.stop()


@pytest.fixture(scope="module")
def linked(store):
    with reading_from(store.meta.endpoint_url, max_upload_bytes="1MB") as server:
        yield server


@pytest.mark.parametrize("name", ["a.jpg", *ODD_NAMES])
def test_a_link_gives_what_an_upload_does(linked, name):
    expected = ask(linked, "/resize?width=30", PHOTO).content
    assert ask(linked, f"/images/{quote(name)}?width=30").content == expected


@pytest.mark.parametrize("path", ["none.jpg", "..%2Fsecret.jpg", "%ff.jpg", "a.jpg/"])
def test_a_missing_key_and_one_outside_the_prefix(linked, path):
    assert_problem(ask(linked, f"/images/{path}?width=30"), 404, "source_not_found")


@pytest.mark.parametrize(
    ("body", "encoding", "status"),
    [
        (gzip.compress(PHOTO), "gzip", 200),
        (PHOTO, "utf-8", 200),
        (PHOTO + bytes(1 << 20), "identity", 413),
        (gzip.compress(PHOTO + bytes(1 << 20)), "gzip", 413),
    ],
    ids=["gzip", "mislabelled", "large", "large once inflated"],
)
def test_encodings_and_the_size_limit(store, linked, body, encoding, status):
    store.put_object(Bucket="photos", Key="site one/b", Body=body, ContentEncoding=encoding)
    assert ask(linked, "/images/b?width=30").status_code == status


def test_a_304_lasts_until_the_object_changes(store, linked):
    store.put_object(Bucket="photos", Key="site one/c", Body=PHOTO)
    cached = {"If-None-Match": ask(linked, "/images/c?width=30").headers["etag"]}
    assert ask(linked, "/images/c?width=30", headers=cached).status_code == 304
    store.put_object(Bucket="photos", Key="site one/c", Body=PHOTO + b"\0")
    assert ask(linked, "/images/c?width=30", headers=cached).status_code == 200


def test_no_helper_has_the_credentials(linked):
    assert ask(linked, "/images/a.jpg?width=30&format=webp").status_code == 200
    service = psutil.Process(linked.process.pid)
    helpers = service.children(recursive=True)
    assert SECRET in str(service.environ())
    assert len(helpers) > 1
    assert not any(SECRET in str((each.environ(), each.cmdline())) for each in helpers)


def test_a_missing_bucket(store):
    with reading_from(store.meta.endpoint_url, "s3://nowhere") as server:
        assert_problem(ask(server, "/images/a.jpg?width=9"), 502, "source_failed", "does not exist")


def test_refused_credentials_mention_list_bucket(store, monkeypatch):
    monkeypatch.setattr("moto.settings.INITIAL_NO_AUTH_ACTION_COUNT", 0)
    with reading_from(store.meta.endpoint_url) as server:
        response = ask(server, "/images/a.jpg?width=9")
    assert_problem(response, 502, "source_failed", "ListBucket")
    assert KEY_ID not in response.text


def test_a_store_that_stalls():
    with (
        socket.create_server(("127.0.0.1", 0)) as silent,
        reading_from(f"http://127.0.0.1:{silent.getsockname()[1]}", timeout_seconds=1) as server,
    ):
        assert_problem(ask(server, "/images/a.jpg?width=9"), 502, "source_failed", "too slow")


def test_a_connection_is_reused_and_a_304_downloads_nothing():
    # The origin's base folder stands for the bucket.
    with origin() as source, reading_from(source.url.removesuffix("/base"), "s3://base") as server:
        cached = {"If-None-Match": ask(server, "/images/kept?width=30").headers["etag"]}
        assert ask(server, "/images/kept?width=30", headers=cached).status_code == 304
        assert (source.downloads, len(source.ports)) == (1, 1)


def test_half_of_the_credentials_stop_start_up():
    settings = {"FOURTAP_SOURCE": "s3://a", "AWS_ENDPOINT_URL": "http://127.0.0.1:9"}
    settings |= {"AWS_SECRET_ACCESS_KEY": SECRET, "FOURTAP_PORT": "0"}
    result = run(sys.executable, "-m", "app", "serve", env=settings, check=False, timeout=60)
    assert result.returncode
    assert "AWS_ACCESS_KEY_ID" in result.stderr
    assert SECRET not in result.stderr + result.stdout
    assert "Traceback" not in result.stderr
