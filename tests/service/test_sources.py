"""Several sources in one server, and what a link may say about the file that it returns."""

import os
from urllib.parse import quote, unquote

import pytest

from app.errors import SettingsError, SourceNotAllowedError
from app.links.sources import Sources
from app.settings import Settings
from fourtap_client import link
from harness.browser import open_chromium
from harness.server import serving
from harness.synthetic import photo_like, saved
from tests.support.drawings import svg
from tests.support.origin import PHOTO, origin
from tests.support.pictures import decoded
from tests.support.service import ask, assert_problem

SCRIPTED = svg("<title>before</title><script>document.title = 'ran'</script>")
STORED_AT = "Wed, 01 Jan 2020 10:00:00 GMT"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    top = tmp_path_factory.mktemp("sources")
    for name, width in (("rest", 10), ("people", 20), ("staff", 30)):
        (top / name).mkdir()
        (top / name / "a.png").write_bytes(saved(photo_like(width, 9), "PNG"))
    for name, data in {"a.jpg": PHOTO, "page.jpg": b"<html>", "a.svg": SCRIPTED}.items():
        (top / "rest" / name).write_bytes(data)
        os.utime(top / "rest" / name, (1577872800, 1577872800))
    (top / "rest/big.jpg").write_bytes(PHOTO + bytes(1 << 20))
    return top


@pytest.fixture(scope="module")
def origins():
    with origin() as listed, origin() as peer, origin() as unlisted:
        yield listed, peer, unlisted


@pytest.fixture(scope="module")
def linked(folder, origins):
    listed, peer, _ = origins
    sources = f"a/={folder}/people; a/b/={folder}/staff; {listed.url}/; peer/={peer.url}"
    more = {"allow_originals": True, "max_upload_bytes": "1MB", "input_formats": "jpeg,png,svg"}
    with serving(source=folder / "rest", sources=sources, **more) as server:
        yield server


def get(server, name, query="scale=1", **options):
    return ask(server, f"/images/{quote(name, safe='')}?{query}", **options)


def moved(origin, target):
    return f"{origin.url}/moved/{target.encode().hex()}"


def test_the_longest_prefix_wins(linked, origins):
    names = "a.png", "a/a.png", "a/b/a.png", "peer/a.jpg", f"{origins[0].url}/a.jpg"
    widths = [decoded(get(linked, name).content).shape[1] for name in names]
    assert widths == [10, 20, 30, 300, 300]
    assert get(linked, names[-1].replace("http", "HTTP")).status_code == 200
    assert_problem(get(linked, "ab/a.png"), 404, "source_not_found")


def test_no_spelling_of_a_url_leaves_the_list(linked, origins):
    listed, _, unlisted = origins
    host, other = (f"127.0.0.1:{each.server_port}" for each in (listed, unlisted))
    hosts = [other, f"{host}@{other}", f"me@{host}", f"{host}.invalid", f"{host}0", "127.0.0.1"]
    hosts += [f"{other}#@{host}", f"{other}\\@{host}", host.replace("127.0.0.1", "localhost")]
    names = [f"http://{each}/base/a.jpg" for each in hosts] + [f"http://{host}/basement/a.jpg"]
    ways_up = "..", "%2e%2e", ".%2E", "%252e%252e", "x%2f..%2f..", "..%5c", "..;", "x\\..\\.."
    names += [f"{listed.url}/{way}/a.jpg" for way in ways_up]
    listed.requests.clear()
    for name in names:
        assert get(linked, name).status_code in (403, 404), name
    assert listed.requests == unlisted.requests == []
    assert get(linked, f"{listed.url}/a..b/..c.jpg").status_code == 200


def test_a_host_must_match_whole():
    sources = Sources(Settings(sources=(("https://cdn.example.com/", "http://127.0.0.1:9/"),)))
    assert sources.find(b"https://CDN.example.com:443/a.jpg")[1].name.segments == (b"a.jpg",)
    for host in (
        "cdn.example.com.invalid",
        "xcdn.example.com",
        "cdn-example.com",
        "cdn.example.co",
    ):
        with pytest.raises(SourceNotAllowedError):
            sources.find(f"https://{host}/a.jpg".encode())


def test_three_redirects_are_followed_within_the_list_and_none_out_of_it(linked, origins):
    listed, peer, unlisted = origins
    url = f"{peer.url}/a.jpg?signature=a%2Fb"
    for _ in range(3):
        url = moved(listed, url)
        assert get(linked, url).status_code == 200
        assert peer.requests[-1][0] == "/base/a.jpg?signature=a%2Fb"
    assert get(linked, moved(listed, "/base/a.jpg")).status_code == 200
    for target in (url, f"{unlisted.url}/a.jpg", "/a.jpg", "/base/%2e%2e/a", "file:///a", "//[/"):
        assert_problem(get(linked, moved(listed, target)), 502, "source_failed")
    assert unlisted.requests == []


@pytest.mark.parametrize(
    "text",
    ["a=/tmp", "a/=", "a/=/tmp; a/=/tmp", "a/=/no/such/folder", "../=/tmp", "a/=ftp://x/", "a/"],
)
def test_a_bad_list_stops_start_up_with_one_line(text):
    with pytest.raises(SettingsError, match=r"^.*FOURTAP_SOURCE.*$"):
        Sources(Settings.from_environment({"FOURTAP_SOURCES": text}))


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ("download", 'attachment; filename="a.png"'),
        ("filename=cat&format=jpeg", 'inline; filename="cat.jpg"'),
        ("filename=cat.JPEG&format=jpeg", 'inline; filename="cat.JPEG"'),
        ("filename=../x%0D%0ASet-Cookie:a", 'inline; filename=".._x__Set-Cookie:a.png"'),
    ],
)
def test_a_file_name_gets_the_outputs_suffix(linked, query, expected):
    assert get(linked, "a.jpg", f"width=9&{query}").headers["content-disposition"] == expected


@pytest.mark.parametrize("name", ["\u65e5\u672c", 'a"; b=\u00e9', "100%41", "\u0635\u0648\u0631"])
def test_a_file_name_in_any_script_stays_text(linked, name):
    header = get(linked, "a.jpg", f"width=9&filename={quote(name)}").headers["content-disposition"]
    assert header.isascii()
    assert header.count('"') == 2
    assert unquote(header.partition("filename*=UTF-8''")[2]) == f"{name}.png"


def test_an_original_is_an_accepted_image_within_the_limit(linked):
    response = get(linked, "a.jpg", "original")
    assert (response.content, response.headers["content-type"]) == (PHOTO, "image/jpeg")
    assert response.headers["etag"] != get(linked, "a.jpg").headers["etag"]
    assert_problem(get(linked, "page.jpg", "original"), 415, "unsupported_image")
    assert_problem(get(linked, "big.jpg", "original"), 413, "upload_too_large")
    assert_problem(get(linked, "a.jpg", "original&width=9"), 422, "bad_parameter", "width")


@pytest.mark.slow
def test_an_original_svgs_script_does_not_run_in_chromium(linked, folder):
    with open_chromium() as driver:
        driver.get((folder / "rest/a.svg").as_uri())
        assert driver.title == "ran"
        driver.get(f"{linked.url}/images/a.svg?original")
        assert driver.title == "before"


def test_last_modified_is_the_sources_and_an_entity_tag_comes_first(linked, origins):
    for name in ("a.jpg", f"{origins[0].url}/dated/a.jpg"):
        assert get(linked, name).headers["last-modified"] == STORED_AT
        cases = [(STORED_AT, 304), (STORED_AT.replace("10:", "09:"), 200), ("soon", 200)]
        for since, status in cases:
            assert get(linked, name, headers={"If-Modified-Since": since}).status_code == status
        both = {"If-Modified-Since": STORED_AT, "If-None-Match": '"other"'}
        assert get(linked, name, headers=both).status_code == 200
    assert "last-modified" not in get(linked, "peer/a.jpg").headers


def test_an_unsigned_link_may_add_only_a_listed_dpr(folder):
    listed = {"link_widths": "20", "link_dprs": "1.5,2", "presets": "tile: width=10&height=10"}
    with serving(source=folder / "rest", link_key="k", link_presets="tile", **listed) as server:
        assert decoded(get(server, "a.jpg", "width=20&dpr=1.5").content).shape[1] == 30
        assert decoded(get(server, "a.jpg", "preset=tile&dpr=2").content).shape[:2] == (20, 20)
        for query in ("width=20&dpr=3", "width=21&dpr=2", "original", "width=20&filename=a"):
            assert_problem(get(server, "a.jpg", query), 403, "forbidden_link")
        refused = ask(server, link("", "a.jpg", "k", original=True))
        assert_problem(refused, 422, "bad_parameter", "FOURTAP_ALLOW_ORIGINALS")
