"""imgproxy's URLs: its recorded results, its clients, and what each real caller sends."""

import base64
import csv
import hashlib
import io
from urllib.parse import quote

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from app.api.imgproxy.dialect import Dialect
from app.errors import SettingsError
from app.settings import Settings
from harness.server import serving
from harness.synthetic import photo_like, saved
from harness.tools import need_corpus, need_module
from tests.support.animations import moving_square
from tests.support.imgproxy_urls import EVERY_OPTION, picture_or_refusal
from tests.support.origin import PHOTO, origin
from tests.support.pictures import decoded, psnr, quadrants
from tests.support.service import ask, assert_problem, events, wait_until

KEY, SALT = "736563726574", "68656c6c6f"
PRESETS = "thumb=rs:fill:20:20/bl:1,twice=pr:thumb/dpr:2"


def picture(response):
    assert response.status_code == 200, response.text
    return Image.open(io.BytesIO(response.content))


def encoded(source):
    return base64.urlsafe_b64encode(source.encode()).decode().rstrip("=")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    top = tmp_path_factory.mktemp("imgproxy")
    files = {"a.jpg": PHOTO, "a b@2x.jpg": PHOTO, "cut.jpg": PHOTO[:900], "note.txt": b"words"}
    files["squares.png"] = saved(quadrants(), "PNG")
    files["mark.png"] = saved(np.zeros((4, 6, 3), np.uint8), "PNG")
    files["clear.webp"] = saved(np.full((9, 9, 4), 99, np.uint8), "WEBP")
    files["opaque.webp"] = saved(photo_like(9, 9), "WEBP")
    files["film.gif"] = moving_square("GIF")[1]
    for name, data in files.items():
        (top / name).write_bytes(data)
    return top


@pytest.fixture(scope="module")
def source():
    with origin() as server:
        yield server


@pytest.fixture(scope="module")
def unsigned(folder, source):
    sources = f"{source.url}/; local:///srv/={folder}; s3://bucket/={folder}"
    more = {"imgproxy_presets": PRESETS, "allow_originals": True, "watermark": folder / "mark.png"}
    with serving(source=folder, sources=sources, imgproxy_path="/", **more) as server:
        yield server


def test_the_route_is_off_by_default(server):
    assert_problem(ask(server, "/unsafe/w:9/plain/a.jpg"), 404, "not_found")


def test_imgproxys_recorded_results_match():
    folder = need_corpus() / "imgproxy"
    rows = list(csv.DictReader((folder / "index.tsv").read_text().splitlines(), delimiter="\t"))
    assert rows
    with serving(source=folder, imgproxy_path="/p") as server:
        for row in rows:
            result = picture(ask(server, f"/p/unsafe/{row['options']}/plain/{row['file']}"))
            assert row["size"] in ("", f"{result.width}x{result.height}"), row
            digest = hashlib.sha256(result.convert("RGBA").tobytes()).hexdigest()
            assert row["sha256"] in ("", digest), row


def test_urls_that_the_client_packages_sign_are_served_and_no_others(source):
    need_module("imgproxy")
    need_module("pyimgproxy")
    import imgproxy
    import pyimgproxy

    keys = {"imgproxy_key": f"00ff,{KEY}", "imgproxy_salt": f"11,{SALT}"}
    url = f"{source.url}/a%20b.jpg?token=s3cret"
    with serving(sources=f"{source.url}/", imgproxy_path="/i", token="t", **keys) as server:
        first = imgproxy.ImgProxy(url, "/i", KEY, SALT, "fill", 40, 30, extension="webp")
        second = pyimgproxy.ImgProxy("/i", KEY, SALT).image(url).resize("fit", 60, 60).url
        assert (picture(ask(server, str(first))).format, source.requests[-1][0]) == (
            "WEBP",
            "/base/a%20b.jpg?token=s3cret",
        )
        assert picture(ask(server, str(first))).size == (40, 30)
        assert picture(ask(server, second)).size == (60, 40)
        source.requests.clear()
        signature = second.split("/")[2]
        for word in ("unsafe", signature[:-1], signature + "A", "%ff"):
            response = ask(server, second.replace(signature, word))
            assert (response.status_code, response.text) == (403, "Forbidden")
        assert ask(server, second.replace(":60:", ":61:", 1)).status_code == 403
        assert not source.requests
        wait_until(lambda: len(events(server, "request")) >= 8)
        log = server.log.read_text()
        assert not any(each in log for each in (signature[:-1], "s3cret", encoded(url)[-20:]))


@pytest.mark.parametrize(
    ("path", "format", "size"),
    [
        ("/public/height:40/width:50/resizing_type:fill/quality:70/format:webp/gravity:ce"
         "/max_src_resolution:50/plain/local:///srv/a.jpg", "WEBP", (50, 40)),
        (f"/_/w:90/h:90/rt:fit/ex:1/q:60/f:png/bg:fff/bl:1/{encoded('/a.jpg')}", "PNG", (90, 90)),
        ("/x/s:30:0/dpr:2/g:no/bg:0:0:0/q:0/cb:7/plain/s3://bucket/a.jpg", "JPEG", (60, 40)),
        ("/x/rs:fit:50:50/ex:0/rot:90/sh:1/t:0/plain/MOVED@png", "PNG", (33, 50)),
        (f"/x/w:40/h:0/fn:a/cb:1/el:1/fq:jpg:70/c:100:50:fp:0.2:0.9/{encoded('a.jpg')}.jpg",
         "JPEG", (40, 20)),
        ("/x/raw:true/expires:9999999999/plain/a.jpg", "JPEG", (300, 200)),
    ],
    ids=["Supabase", "Nuxt", "Next.js", "Rails", "TYPO3", "Django"],
)  # fmt: skip
def test_each_callers_request_is_served(unsigned, source, path, format, size):
    moved = f"{source.url}/moved/{f'{source.url}/dated/a.jpg'.encode().hex()}"
    response = ask(unsigned, path.replace("MOVED", moved), headers={"Accept": "image/avif"})
    assert (picture(response).format, picture(response).size) == (format, size)
    assert response.headers["content-length"] == str(len(response.content))
    assert response.headers["last-modified"].endswith(" GMT")


def test_a_url_gives_the_bytes_of_the_equivalent_link(unsigned):
    ours = "width=75&height=50&method=lanczos&format=jpeg&quality=80&compression=small"
    expected = ask(unsigned, f"/images/a.jpg?{ours}").content
    assert ask(unsigned, "/x/w:75/plain/a.jpg").content == expected
    assert ask(unsigned, "/x/w:9/w:75/w:/plain/a%20b@2x.jpg@jpg").content == expected


@pytest.mark.parametrize(
    ("name", "format"),
    [("squares.png", "PNG"), ("film.gif", "GIF"), ("clear.webp", "PNG"), ("opaque.webp", "JPEG")],
)
def test_the_default_format_is_imgproxys(unsigned, name, format):
    result = picture(ask(unsigned, f"/x/w:8/plain/{name}"))
    assert (result.format, getattr(result, "n_frames", 1)) == (format, 1)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("rot:90/fl:1", lambda a: np.rot90(a, -1)[:, ::-1]),
        ("fl:0:1/c:10:7:nowe:20:12", lambda a: a[::-1][12:19, 20:30]),
        ("c:10:8:fp:0.5:1", lambda a: a[24:, 19:29]),
        ("rs:fill:48:9/g:so:0:10", lambda a: a[13:22]),
        ("pd:1:2:3:4/bg:000", lambda a: np.pad(a, ((1, 3), (4, 2), (0, 0)))),
        ("s:60:40:0:1:soea:1:2/bg:000", lambda a: np.pad(a, ((6, 2), (11, 1), (0, 0)))),
    ],
)
def test_geometry_agrees_with_slicing(unsigned, options, expected):
    result = decoded(ask(unsigned, f"/x/{options}/plain/squares.png").content)
    assert np.array_equal(result, expected(quadrants()))


@pytest.mark.parametrize(
    ("options", "size"),
    [
        *[("rs:force:30:90", (30, 90)), ("rs:force:30:0", (30, 200)), ("rs:auto:50:40", (50, 40))],
        *[("rs:auto:30:90", (30, 20)), ("w:30/z:2:3", (60, 60)), ("w:30/mh:40", (30, 40))],
        *[("w:900", (300, 200)), ("w:600/el:1", (600, 400)), ("pr:twice", (40, 40))],
        ("rs:fill:40:40/g:sm", (40, 40)),
    ],
)
def test_sizes_that_the_recorded_results_leave_out(unsigned, options, size):
    assert picture(ask(unsigned, f"/x/{options}/plain/a.jpg")).size == size


@pytest.mark.parametrize(
    ("option", "corners"),
    [("wm:1", [(14, 22)]), ("wm:1:soea:2:3", [(25, 40)]),
     ("wm:1:re:18:12", [(0, 0), (0, 24), (16, 0), (16, 24)])],
)  # fmt: skip
def test_the_watermark_lies_where_it_is_asked_for(unsigned, option, corners):
    expected = quadrants()
    for top, left in corners:
        expected[top : top + 4, left : left + 6] = 0
    result = decoded(ask(unsigned, f"/x/{option}/plain/squares.png").content)
    assert np.array_equal(result, expected)


def test_effects_and_limits_on_bytes_are_not_ignored(unsigned):
    def get(options):
        return ask(unsigned, f"/x/{options}/plain/a.jpg").content

    plain = decoded(get("f:png"))
    for effect in ("bl:2", "sh:2"):
        assert (
            psnr(decoded(ask(unsigned, f"/x/{effect}/plain/squares.png").content), quadrants()) < 40
        )
    assert len(get("mb:1")) < len(get("q:30")) == len(get("fq:jpg:30")) < len(get("q:0"))
    assert decoded(get("mb:1")).shape == plain.shape
    assert get("skp:jpg/w:9") == PHOTO != get("skp:jpg/f:png")
    assert get("skp:png/w:9") != PHOTO


@pytest.mark.parametrize(
    ("path", "status", "body"),
    [
        ("pix:4/plain/a.jpg", 404, "Invalid URL: the option 'pix' is not supported"),
        ("w:-1/plain/a.jpg", 404, "Invalid URL: 'w:-1'"),
        ("w:1:2/plain/a.jpg", 404, "Invalid URL: 'w:1:2'"),
        ("sm:0/plain/a.jpg", 404, "Invalid URL: strip_metadata"),
        ("exp:1/plain/a.jpg", 404, "Invalid URL: it has expired"),
        ("pr:none/plain/a.jpg", 404, "Invalid URL: there is no preset"),
        ("w:9/plain/a.jpg@bmp", 404, "Invalid URL"),
        ("w:9/" * 65 + "plain/a.jpg", 404, "Invalid URL: a URL may have at most 64"),
        (f"cb:{'a' * 8000}/plain/a.jpg", 404, "Invalid URL: a URL may have at most 8,000"),
        ("w:9/plain/http://other.invalid/a.jpg", 404, "Invalid source URL"),
        ("w:9/plain/local:///etc/hostname", 404, "Invalid source URL"),
        ("w:9/plain/none.jpg", 404, "Source is unreachable"),
        ("w:9/plain/ORIGIN/status/403", 404, "Source is unreachable"),
        ("w:9/plain/ORIGIN/status/503", 502, "Source is unreachable"),
        *[(f"w:9/plain/{name}", 422, "Invalid source image") for name in ("cut.jpg", "note.txt")],
        *[(f"{o}/plain/a.jpg", 422, "Invalid source image") for o in ("msr:0.05", "msfs:99")],
    ],
    ids=lambda value: str(value)[:30],
)
def test_errors_have_imgproxys_status_and_body(unsigned, source, path, status, body):
    response = ask(unsigned, "/x/" + path.replace("ORIGIN", quote(source.url)))
    assert (response.status_code, response.headers["content-type"][:10]) == (status, "text/plain")
    assert response.text == body or (body.startswith("Invalid URL") and body in response.text)


def test_the_longest_honest_url_is_served_and_our_own_routes_come_first(unsigned):
    assert picture(ask(unsigned, f"/x/{'w:9/' * 63}cb:{'a' * 7000}/plain/a.jpg")).width == 9
    assert ask(unsigned, "/health").json()["status"] == "ok"
    assert_problem(ask(unsigned, "/images/none.jpg?width=9"), 404, "source_not_found")


@pytest.mark.parametrize(
    ("variables", "mention"),
    [
        ({"imgproxy_key": (b"a",)}, "differ in length"),
        ({"link_key": ("k",)}, "needs FOURTAP_IMGPROXY_KEY"),
        ({"imgproxy_presets": {"a": ("pr:b",), "b": ("pr:a",)}}, "may nest"),
        ({"imgproxy_presets": {"a": ("pix:2",)}}, "'pix'"),
    ],
)
def test_bad_settings_stop_start_up(variables, mention):
    with pytest.raises(SettingsError, match=mention):
        Dialect(Settings(**variables))


@pytest.mark.parametrize("option", EVERY_OPTION)
def test_every_option_is_served(option):
    assert picture_or_refusal(f"/x/{option}/plain/a".encode())


ODD = ["", "0", "1", "-1", "0.001", "99999", "1e999", "nan", "fp", "sm", "re", "%ff", "9" * 40]


@st.composite
def options(draw):
    name, *arguments = draw(st.sampled_from(EVERY_OPTION)).split(":")
    odd = st.sampled_from(ODD)
    return ":".join([name, *(draw(odd) if draw(st.integers(0, 4)) == 0 else a for a in arguments)])


@settings(max_examples=150)
@given(st.lists(options(), max_size=5), st.sampled_from([b"plain/a", b"YQ.png"]) | st.binary())
def test_any_url_gives_a_picture_or_a_refusal(chosen, source):
    path = b"/".join([b"/x", *map(str.encode, chosen), source])
    assert picture_or_refusal(path) == picture_or_refusal(path.replace(b"/x", b"/x/cb:1", 1))
