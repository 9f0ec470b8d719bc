"""Links from an S3 bucket, against moto on loopback, with made-up keys and an explicit endpoint."""

import gzip
import socket
import sys
from contextlib import contextmanager
from urllib.parse import parse_qs, quote, urlsplit

import psutil
import pytest

from harness.server import FOURTAP, free_port, serving
from harness.tools import need_module, run
from tests.support import manual
from tests.support.origin import PHOTO, origin
from tests.support.service import ask, assert_problem, events, wait_until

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
def reading_from(endpoint, source="s3://photos/site one/", more=(), **settings):
    variables = (
        f"AWS_ACCESS_KEY_ID={KEY_ID}",
        f"AWS_SECRET_ACCESS_KEY={SECRET}",
        "AWS_SESSION_TOKEN=",
    )
    variables += f"AWS_ENDPOINT_URL={endpoint}", "AWS_REGION=", "AWS_ENDPOINT_URL_S3=", *more
    with serving(("env", *variables, *FOURTAP), source=source, **settings) as server:
        yield server
        assert not any(each in server.log.read_text() for each in (KEY_ID, SECRET, "X-Amz"))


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


def test_refused_credentials_mention_list_bucket(imitation):
    """moto cannot check a presigned request's credentials, so S3's answer is imitated."""
    response = ask(imitation[1], "/images/s3/403/InvalidAccessKeyId?width=9")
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


def test_the_manuals_recipe(store):
    store.create_bucket(Bucket="my-bucket")
    store.put_object(Bucket="my-bucket", Key="photos/a.jpg", Body=PHOTO)
    variables = manual.environment_of("docs/links.md", "s3://my-bucket")
    more = [f"AWS_REGION={variables['AWS_REGION']}"]
    with reading_from(store.meta.endpoint_url, variables["FOURTAP_SOURCE"], more) as server:
        assert ask(server, "/images/a.jpg?width=9").status_code == 200


@pytest.fixture(scope="module")
def imitation():
    """The origin's base folder stands for the bucket. The proxy is a closed port on loopback."""
    more = "AWS_SESSION_TOKEN=made-up-token", f"HTTP_PROXY=http://127.0.0.1:{free_port()}"
    more += "NO_PROXY=", "no_proxy="
    with (
        origin() as source,
        reading_from(source.url.removesuffix("/base"), "s3://base", more) as server,
    ):
        yield source, server
        assert "made-up-token" not in server.log.read_text()


def test_a_header_need_not_be_ascii(imitation):
    assert ask(imitation[1], "/images/screenshot?width=9").status_code == 200


@pytest.mark.parametrize(
    ("path", "status", "mention", "count"),
    [
        ("s3/307/TemporaryRedirect", 502, "no redirect", 1),
        ("s3/301/PermanentRedirect", 502, "AWS_REGION", 1),
        ("s3/404/NoSuchKey/NoSuchBucket-redirect.jpg", 404, "no file", 1),
        ("s3/403/AccessDenied/NoSuchBucket-redirect.jpg", 502, "ListBucket", 1),
        ("s3/503/SlowDown", 502, "503", 3),
    ],
)
def test_a_failure_is_told_by_the_stores_status_and_code(imitation, path, status, mention, count):
    source, server = imitation
    source.requests.clear()
    response = ask(server, f"/images/{path}?width=9")
    assert (response.status_code, len(source.requests)) == (status, count)
    assert mention in response.text
    assert "X-Amz" not in response.text
    own = response.headers["x-request-id"]
    (line,) = wait_until(lambda: [e for e in events(server, "request") if e["request_id"] == own])
    assert [str(line["source_status"]), line["source_code"]] == path.split("/")[1:3]


@pytest.mark.parametrize("name", ODD_NAMES)
def test_the_request_that_arrives_has_the_signature_that_botocore_computes(imitation, name):
    need_module("botocore")
    from botocore.auth import S3SigV4QueryAuth
    from botocore.awsrequest import AWSRequest
    from botocore.credentials import Credentials

    source, server = imitation
    assert ask(server, f"/images/{quote(name)}?width=9").status_code == 200
    sent = urlsplit(source.requests[-1][0])
    assert sent.path == f"/base/{quote(name)}"
    query, _, signature = sent.query.rpartition("&X-Amz-Signature=")
    request = AWSRequest("GET", f"{source.url.removesuffix('/base')}{sent.path}?{query}")
    (request.context["timestamp"],) = parse_qs(query)["X-Amz-Date"]
    signer = S3SigV4QueryAuth(Credentials(KEY_ID, SECRET), "s3", "us-east-1")
    text = signer.string_to_sign(request, signer.canonical_request(request))
    assert signer.signature(text, request) == signature


def test_a_public_bucket_gets_no_signature():
    with origin() as source:
        endpoint = source.url.removesuffix("/base")
        with reading_from(endpoint, "s3://base", ["AWS_SKIP_SIGNATURE=true"]) as server:
            assert ask(server, "/images/a.jpg?width=9").status_code == 200
        assert [path for path, _ in source.requests] == ["/base/a.jpg"]


def test_a_presigned_url_works_as_supabase_sends_it(store):
    names = {"Bucket": "photos", "Key": "site one/a b+c.jpg"}
    url = store.generate_presigned_url("get_object", names)
    with serving(sources=f"{store.meta.endpoint_url}/photos/", imgproxy_path="/") as server:
        response = ask(server, f"/public/width:30/resizing_type:fit/plain/{quote(url, safe='')}")
        assert (response.status_code, response.headers["content-type"]) == (200, "image/jpeg")
        assert response.headers["last-modified"]
        wait_until(lambda: events(server, "request"))
        assert not any(each in server.log.read_text() for each in (KEY_ID, "Signature"))
