"""Presets, link defaults, dpr, v and CORS."""

import io
import json
import zipfile

import pytest
from fastapi.testclient import TestClient

from app.api.application import create_app
from app.errors import ParameterError, SettingsError
from app.parameters import LINK, query_pairs
from app.presets import read_options
from app.settings import Settings
from harness.server import serving
from harness.synthetic import photo_like, saved
from harness.tools import need_program, run
from tests.support import manual
from tests.support.origin import PHOTO
from tests.support.service import ask, assert_problem

PRESETS = "Tile: width=200&height=100&fit=cover&quality=50;\n half: scale=0.5&format=jpeg;"
DEFAULTS = "format=auto&enlarge=false&animated&quality=70"
SITE = "https://site.example"


def settings_of(**values):
    return Settings.from_environment({f"FOURTAP_{k.upper()}": str(v) for k, v in values.items()})


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("presets")
    for name in ("a.jpg", "a b#1.jpg"):
        (folder / name).write_bytes(PHOTO)
    return folder


@pytest.fixture(scope="module")
def site(folder):
    layers = {"presets": PRESETS, "link_defaults": DEFAULTS}
    with TestClient(
        create_app(settings_of(source=folder, allow_origin=SITE + "/", **layers))
    ) as client:
        yield client


@pytest.mark.parametrize(
    ("query", "meaning"),
    [
        ("width=9", f"width=9&{DEFAULTS}"),
        ("width=9&enlarge&animated=false&v=a", "width=9&format=auto&quality=70"),
        ("width=9&format=jpeg", "width=9&format=jpeg&enlarge=false&quality=70"),
        (
            "preset=TILE&height=7",
            "width=200&height=7&fit=cover&quality=50&format=auto&enlarge=0&animated",
        ),
        ("preset=tile&scale=2", "scale=2&fit=cover&quality=50&format=auto&enlarge=0&animated"),
        ("preset=half", "scale=.5&format=jpeg&enlarge=0&quality=70"),
        ("preset=half&width=9&animated", f"width=9&{DEFAULTS}"),
        ("width=33&height=10&dpr=1.5", f"width=50&height=15&{DEFAULTS}"),
        ("scale=.5&dpr=2", f"scale=.5&{DEFAULTS}"),
    ],
)
def test_stronger_values_win_and_conflicting_ones_are_dropped(query, meaning):
    layers = settings_of(presets=PRESETS, link_defaults=DEFAULTS).link_layers
    assert read_options(query_pairs(query), LINK, layers) == read_options(
        query_pairs(meaning), LINK
    )


@pytest.mark.parametrize(
    ("query", "mention"),
    [
        ("preset=none", "no preset 'none'"),
        ("width=9&dpr=0.9", "1 to 4"),
        ("width=40000&dpr=2", "dpr"),
        (f"width=9&v={'x' * 65}", "64"),
        ("width=9&animated&format=avif", "only a still"),
    ],
)
def test_refusals(query, mention):
    with pytest.raises(ParameterError, match=mention):
        read_options(query_pairs(query), LINK, settings_of(link_defaults=DEFAULTS).link_layers)


@pytest.mark.parametrize(
    ("values", "mention"),
    [
        ({"presets": "a: widht=9"}, "PRESETS: In a: .*'width'"),
        ({"presets": "width=9"}, "PRESETS must be like"),
        ({"presets": "a: width=9; a: width=8"}, "each name once"),
        ({"presets": "a: scale=2&width=9"}, "one or the other"),
        ({"presets": "a: preset=a"}, "cannot be used here"),
        ({"link_defaults": "enlarge=false&progresive"}, "LINK_DEFAULTS: .*progressive"),
        ({"link_defaults": "watermark=1"}, "FOURTAP_WATERMARK"),
        ({"link_presets": "a"}, "no preset 'a'"),
        ({"link_presets": "a", "presets": "a: blur=1"}, "No size"),
        ({"allow_origin": "site.example"}, "an origin such as"),
    ],
)
def test_a_bad_setting_stops_start_up(values, mention):
    with pytest.raises(SettingsError, match=mention):
        settings_of(**values)


def test_defaults_are_for_links_and_presets_for_uploads_too(site):
    link, upload = (
        site.get("/images/a.jpg?width=900"),
        site.post("/resize?width=900", content=PHOTO),
    )
    assert (link.headers["content-type"], link.headers["x-image-width"]) == ("image/jpeg", "300")
    assert (upload.headers["content-type"], upload.headers["x-image-width"]) == ("image/png", "900")
    assert site.post("/resize?preset=tile", content=PHOTO).headers["x-image-height"] == "100"
    assert_problem(site.post("/resize?width=9&v=1", content=PHOTO), 422, "bad_parameter", "links")
    many = site.post("/resize/many?preset=half&sizes=20x&dpr=2", content=PHOTO)
    single = site.post("/resize?width=40&format=jpeg", content=PHOTO)
    assert zipfile.ZipFile(io.BytesIO(many.content)).read("20x.jpg") == single.content


def test_the_etag_follows_what_a_link_resolves_to(site):
    queries = "preset=tile", "width=100&height=50&dpr=2&fit=cover&quality=50&v=7", "preset=half"
    first, same, other = (site.get(f"/images/a.jpg?{each}").headers["etag"] for each in queries)
    assert first == same != other


def test_the_command_takes_a_preset(folder, tmp_path, site):
    command = need_program("fourtap"), "resize", folder / "a.jpg", "-o", tmp_path / "out.png"
    run(*command, "--preset", "tile", "--dpr", "1.2", env={"FOURTAP_PRESETS": PRESETS})
    expected = site.post("/resize?width=240&height=120&fit=cover", content=PHOTO).content
    assert (tmp_path / "out.png").read_bytes() == expected


def test_only_a_listed_preset_by_itself_is_public(folder):
    settings = settings_of(source=folder, presets=PRESETS, link_presets="tile", token="t")
    with TestClient(create_app(settings)) as client:
        assert client.get("/images/a.jpg?preset=tile").status_code == 200
        for query in ("preset=half", "preset=Tile", "preset=tile&v=1", "preset=tile&dpr=4", ""):
            assert_problem(client.get(f"/images/a.jpg?{query}"), 403, "forbidden_link", "tile")


@pytest.mark.parametrize("path", ["a.jpg", "none.jpg"])
@pytest.mark.parametrize("asker", [SITE, SITE + ".evil", None])
def test_cors_names_only_a_listed_origin_also_on_errors(site, path, asker):
    headers = site.get(
        f"/images/{path}?width=9", headers={"Origin": asker} if asker else {}
    ).headers
    assert headers.get("access-control-allow-origin") == (SITE if asker == SITE else None)
    assert "Origin" in headers["vary"]


def test_cors_for_everyone_covers_only_links_and_a_preflight_needs_no_token(folder):
    with TestClient(create_app(settings_of(source=folder, allow_origin="*", token="t"))) as client:
        asking = {"Origin": SITE, "Access-Control-Request-Method": "GET"}
        preflight = client.options("/images/a.jpg", headers=asking)
        assert (preflight.status_code, preflight.headers["access-control-allow-origin"]) == (
            204,
            "*",
        )
        assert "Authorization" in preflight.headers["access-control-allow-headers"]
        assert "access-control-allow-origin" not in client.post("/resize", headers=asking).headers


@pytest.mark.slow
def test_the_next_js_loader_in_node(tmp_path):
    names = {
        "/a b#1.jpg": "a b#1.jpg",
        "/caf%C3%A9%20x.jpg": "caf\xe9 x.jpg",
        "100%.jpg": "100%.jpg",
        "https://cdn.invalid/site/in/a%2Bb.jpg": "in/a+b.jpg",
    }
    foreign = ["https://cdn.invalid/site2/a.jpg", "//other.invalid/a.jpg", "/a.jpg?v=2"]
    foreign += ["/_next/static/media/a.1f.jpg", "/base/_next/static/media/a.1f.jpg"]
    calls = [*zip([*names, *foreign], [16, 640, 641, 3840, *[640] * 5], strict=True)]
    script = f"""import load from "./examples/next-loader.mjs";
        const module = {{}};
        {manual.block("docs/links.md", "module.exports")}
        const links = {json.dumps(calls)}.map(([src, width]) => load({{ src, width }}));
        console.log(JSON.stringify([module.exports.images.deviceSizes, links]));"""
    base = {"NEXT_PUBLIC_FOURTAP_SOURCE": "https://cdn.invalid/site"}
    output = run(need_program("node"), "--input-type=module", "-e", script, env=base).stdout
    sizes, links = json.loads(output)
    (tmp_path / "in").mkdir()
    for name in names.values():
        (tmp_path / name).write_bytes(saved(photo_like(2000, 20), "JPEG"))
    settings = manual.settings_of("docs/links.md", "FOURTAP_LINK_WIDTHS=") | {"source": tmp_path}
    with serving(**settings) as server:
        widths = [int(ask(server, link).headers["x-image-width"]) for link in links[:4]]
    assert widths == sizes
    assert links[4:] == foreign
