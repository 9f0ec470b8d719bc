"""deploy/nginx.conf in a real nginx, before two real replicas."""

import base64
import hmac
import re
import subprocess
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from email.utils import parsedate_to_datetime
from functools import partial
from itertools import product
from pathlib import Path

import pytest

from fourtap_client import link
from harness.server import ROOT, Server, free_port, post, serving, stop, wait_until_listening
from harness.synthetic import photo_like, saved
from harness.tools import need_program
from tests.support import manual
from tests.support.gated_server import HELD, gated
from tests.support.origin import origin
from tests.support.service import ask, assert_problem, events, wait_until

pytestmark = pytest.mark.slow

MAX_REQUESTS = 3000
"""For each client."""


@contextmanager
def nginx_before(replicas, edit=str):
    port, site = free_port(), edit((ROOT / "deploy/nginx.conf").read_text())
    site = site.replace("listen 8080", f"listen 127.0.0.1:{port}")
    site = site.replace("/var/cache/fourtap", "cache")
    for number, replica in enumerate(replicas, 1):
        site = site.replace(f"replica-{number}:8000", f"127.0.0.1:{replica.port}")
    kinds = "client_body", "proxy", "fastcgi", "uwsgi", "scgi"
    paths = "".join(f"{kind}_temp_path {kind};" for kind in kinds)
    with tempfile.TemporaryDirectory() as folder:
        main = "daemon off; master_process off; pid pid; events {}"
        Path(folder, "nginx.conf").write_text(f"{main} http {{ access_log log; {paths}\n{site} }}")
        process = subprocess.Popen(
            [need_program("nginx"), "-p", folder, "-c", "nginx.conf", "-e", "log"]
        )
        try:
            proxy = Server(process, port, Path(folder, "log"))
            wait_until_listening(proxy)
            yield proxy
        finally:
            stop(process)


def await_traffic(replica):
    before = len(events(replica, "request"))
    wait_until(lambda: len(events(replica, "request")) >= before + 20)


def test_a_slow_image_runs_once_and_marks_no_replica_as_down():
    need_program("nginx")
    with (
        gated(timeout_seconds=1, concurrency=8) as (first, one),
        gated(timeout_seconds=1, concurrency=8) as (second, other),
        nginx_before([first, second]) as proxy,
        ThreadPoolExecutor(8) as pool,
    ):
        for response in pool.map(lambda _: ask(proxy, "/resize?width=8", HELD), range(8)):
            assert_problem(response, 503, "timeout")
        assert one.arrivals + other.arrivals == 8
        assert ask(proxy, "/resize?width=8", saved(photo_like(9, 9), "PNG")).status_code == 200


def test_nextclouds_key_stays_out_of_nginxs_logs(server):
    dead, path = Server(server.process, free_port(), server.log), "?operations=[]&key=s3cret"
    with nginx_before([dead, server]) as proxy:
        for route in ["/imaginary/pipeline", "/pipeline"] * 2:
            assert_problem(ask(proxy, route + path, b"x"), 422, "bad_parameter")
        ask(proxy, "/health")
        wait_until(lambda: "/health" in proxy.log.read_text())
        assert "s3cret" not in proxy.log.read_text()


def test_a_crowd_costs_one_resize_and_no_error_or_private_answer_is_kept():
    need_program("nginx")
    with (
        origin() as source,
        serving(source=source.url, link_key="k") as first,
        serving(source=source.url, link_key="k") as second,
        nginx_before([first, second]) as proxy,
        ThreadPoolExecutor(8) as pool,
    ):
        slow = link("", "late/a b%.jpg", "k", width=40, format="auto")
        crowd = list(pool.map(lambda _: ask(proxy, slow), range(8)))
        assert sorted(each.headers["x-cache"] for each in crowd) == ["HIT"] * 7 + ["MISS"]
        assert len(source.requests) == 1
        tag = {"If-None-Match": crowd[0].headers["etag"]}
        assert ask(proxy, slow, headers=tag).status_code == 304
        for accept, kind in [("image/webp", "image/webp"), ("*/*", "image/jpeg")] * 2:
            assert ask(proxy, slow, headers={"Accept": accept}).headers["content-type"] == kind
        source.requests.clear()
        for _ in range(8):
            assert_problem(ask(proxy, link("", "status/500", "k", width=9)), 502, "source_failed")
        assert len(source.requests) == 8
        assert_problem(ask(proxy, slow.replace("40", "41", 1)), 403, "forbidden_link")
    with (
        origin() as source,
        serving(source=source.url, token="t") as one,
        nginx_before([one, one]) as proxy,
    ):
        path = "/images/a.jpg?width=9"
        assert ask(proxy, path, headers={"Authorization": "Bearer t"}).status_code == 200
        assert_problem(ask(proxy, path), 401, "unauthorized")


def test_no_request_is_lost_when_one_replica_stops_and_one_is_killed():
    need_program("nginx")
    photo, enough = saved(photo_like(1200, 900), "JPEG"), threading.Event()

    def client(proxy):
        with proxy.connect() as connection:
            answers = []
            while not enough.is_set() and len(answers) < MAX_REQUESTS:
                answers.append(hash(post(connection, "/resize?width=320", photo)))
        return answers

    with ExitStack() as stack:
        first, second = (stack.enter_context(serving()) for _ in range(2))
        proxy = stack.enter_context(nginx_before([first, second]))
        pool = stack.enter_context(ThreadPoolExecutor(6))
        stack.callback(enough.set)
        clients = [pool.submit(client, proxy) for _ in range(6)]

        await_traffic(first)
        first.process.terminate()
        assert first.process.wait(30) == 0
        await_traffic(second)

        with serving(port=first.port) as restarted:
            await_traffic(restarted)
            second.process.kill()
            await_traffic(restarted)
            enough.set()
            answers = [answer for each in clients for answer in each.result()]
    assert len(set(answers)) == 1


BROWSERS = (
    "image/avif,image/webp,image/apng,image/svg+xml,image/*,*/*;q=0.8",
    "image/avif,image/webp,image/png,image/svg+xml,image/*;q=0.8,*/*;q=0.5",
    "image/webp,image/avif,image/heic,image/heic-sequence,video/*;q=0.8,*/*;q=0.5",
    "image/avif,image/webp,*/*",
)
BROWSERS_WITH_JXL = (
    "image/jxl,image/avif,image/webp,image/apng,image/svg+xml,image/*,*/*;q=0.8",
    "image/webp,image/avif,image/jxl,image/heic,image/heic-sequence,video/*;q=0.8,*/*;q=0.5",
)


def test_one_entry_serves_every_browser_spelling_and_origin():
    site, other = "https://a.example", "https://b.example"
    with (
        origin() as source,
        serving(source=source.url, link_widths=40, allow_origin=f"{site},{other}") as server,
        nginx_before([server, server]) as proxy,
    ):
        names = "c%25at%3F+.jpg", "%63%25at%3f%2B.jpg", "/c%25at%3F+%2Ejpg", "c%25at%3F+.jpg"
        origins = site, other, "https://a.example.evil", ""
        for accept, name, asker in zip(BROWSERS, names, origins, strict=True):
            headers = {"Accept": accept, "Origin": asker}
            response = ask(proxy, f"/images/{name}?width=40&format=auto", headers=headers)
            assert response.headers["content-type"] == "image/webp"
            assert response.headers["vary"] == "Accept, Origin"
            assert response.headers["cache-control"] == "public, max-age=86400"
            allowed = response.headers.get("access-control-allow-origin")
            assert allowed == (asker if asker in (site, other) else None)
        assert [path for path, _ in source.requests] == ["/base/c%25at%3F%2B.jpg"]
        for accept in BROWSERS_WITH_JXL:
            ask(proxy, f"/images/{names[0]}?width=40&format=auto", headers={"Accept": accept})
        assert len(source.requests) == 2
        refusing = {"Accept": "image/webp;q=0,image/avif"}
        response = ask(proxy, f"/images/{names[0]}?width=40&format=auto", headers=refusing)
        assert response.headers["content-type"] == "image/jpeg"


def test_a_crowd_for_a_missing_image_asks_once_and_can_get_a_fallback(tmp_path):
    (tmp_path / "fallback.png").write_bytes(fallback := saved(photo_like(9, 9), "PNG"))

    def with_fallback(site):
        return re.sub(r"#(?=\w)", "", site).replace("/srv/fourtap", str(tmp_path))

    with origin() as source, serving(source=source.url) as server, ThreadPoolExecutor(40) as pool:
        for edit in (str, with_fallback):
            source.requests.clear()
            with nginx_before([server, server], edit) as proxy:
                crowd = list(pool.map(partial(ask, proxy), ["/images/status/404?width=9"] * 40))
            assert {each.status_code for each in crowd} == {404}
            assert len(source.requests) <= 2
        assert {each.content for each in crowd} == {fallback}


def test_a_cached_link_ends_when_it_expires_and_no_other_spelling_spoils_it():
    with (
        origin() as source,
        serving(source=source.url, link_key="k") as server,
        nginx_before([server, server]) as proxy,
    ):
        expires = int(time.time()) + 3
        path = link("", "a+b.jpg", "k", width=9, expires=expires)
        assert ask(proxy, path.replace("a%2B", "%61%2B")).status_code == 403
        first, hit = ask(proxy, path), ask(proxy, path)
        assert (first.status_code, hit.headers["x-cache"]) == (200, "HIT")
        assert hit.headers["cache-control"] == "public"
        assert parsedate_to_datetime(hit.headers["expires"]).timestamp() == expires
        time.sleep(expires + 0.05 - time.time())
        assert_problem(ask(proxy, path), 403, "forbidden_link")


def test_the_manuals_recipes_give_the_same_answers_through_nginx(tmp_path):
    (tmp_path / "cats").mkdir()
    (tmp_path / "cats/tom.jpg").write_bytes(saved(photo_like(700, 500), "JPEG"))
    (tmp_path / "mark.png").write_bytes(saved(photo_like(9, 9), "PNG"))
    page = "docs/links.md"
    settings = manual.settings_of(page, "FOURTAP_LINK_WIDTHS=")
    settings |= manual.settings_of(page, "FOURTAP_PRESETS=") | {"link_presets": "tile,hero"}
    settings |= {"source": tmp_path, "watermark": tmp_path / "mark.png", "link_key": "the key"}
    signed = manual.names_of(page, "import link")["address"]
    paths = re.findall(r"/images/[^\s\"]+", f"{manual.block(page, '<img')} {signed}")
    paths += [f"/images/cats/tom.jpg?preset={name}" for name in ("tile", "hero")]
    for query in ("format=", "format=AUTO", "format=%61uto", "format=+auto", "Format=auto"):
        paths.append(signed_by_hand(f"/images/cats/tom.jpg?width=50&{query}", b"the key"))
    compared = "content-type", "etag", "vary", "cache-control"
    with serving(**settings) as server, nginx_before([server, server]) as proxy:
        for path, accept in product(paths, (*BROWSERS[:2], "*/*", "image/webp2", "")):
            direct, proxied = (ask(to, path, headers={"Accept": accept}) for to in (server, proxy))
            assert (direct.headers["content-type"] == "image/jpeg") == (accept not in BROWSERS)
            assert [proxied.headers[n] for n in compared] == [direct.headers[n] for n in compared]
            assert proxied.content == direct.content, (path, accept)


def signed_by_hand(target, key):
    digest = hmac.digest(key, target.encode(), "sha256")
    return f"{target}&sig={base64.urlsafe_b64encode(digest).decode().rstrip('=')}"


def test_a_signed_imgproxy_url_keeps_its_spelling_and_is_cached():
    need_program("nginx")
    keys = {"imgproxy_path": "/imgproxy", "imgproxy_key": b"k".hex(), "imgproxy_salt": b"s".hex()}
    with (
        origin() as source,
        serving(sources=f"{source.url}/", **keys) as replica,
        nginx_before([replica, replica]) as proxy,
    ):
        rest = f"/w:30/plain/{source.url}/a%2520b.jpg%3Ftoken=s3cret@webp"
        digest = hmac.digest(b"k", b"s" + rest.encode(), "sha256")
        signature = base64.urlsafe_b64encode(digest).decode().rstrip("=")
        path = f"/imgproxy/{signature}{rest}"
        answers = [ask(proxy, path) for _ in range(2)]
        assert [(a.status_code, a.headers["x-cache"]) for a in answers] == [
            (200, "MISS"),
            (200, "HIT"),
        ]
        assert [each[0] for each in source.requests] == ["/base/a%20b.jpg?token=s3cret"]
        assert ask(proxy, path.replace("//", "/")).status_code == 403
        ask(proxy, "/health")
        wait_until(lambda: "/health" in proxy.log.read_text())
        assert not any(each in proxy.log.read_text() for each in (signature, "s3cret"))
