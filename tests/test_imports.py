"""Imports run down the layout, never up."""

import ast
import re
import sys
from collections import Counter

import pytest

from harness.server import ROOT
from harness.tools import run

ROOMS = [
    *(
        f"app.{name}"
        for name in ("commands", "server", "api", "links", "scheduling", "imaging", "helpers")
    ),
    "kernels",
]
FORBIDDEN = {room: ROOMS[:index] for index, room in enumerate(ROOMS)}
FORBIDDEN["kernels"] += ["app", "PIL", "fastapi", "starlette"]
FORBIDDEN["app.imaging"] += ["fastapi", "starlette", "uvicorn"]
FORBIDDEN["harness"] = ["tests", "benchmarks"]
FORBIDDEN["benchmarks"] = ["tests"]
IMAGING = [
    f"app.imaging.{name}"
    for names in (
        "svg pipeline encoding steps replanning job operations planning loading formats writers",
        "readers colour libjxl native_libraries images output stopwatch orientation options layout",
    )
    for name in names.split()
]
FORBIDDEN |= {room: IMAGING[:index] for index, room in enumerate(IMAGING)}
FORBIDDEN["app.imaging.writers"] += ["app.imaging.readers"]


def imported_by(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "a relative import would escape this test"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def offences(source, room):
    prefixes = tuple(f"{name}." for name in FORBIDDEN[room])
    return [name for name in imported_by(source) if f"{name}.".startswith(prefixes)]


@pytest.mark.parametrize("room", FORBIDDEN)
def test_a_room_imports_only_from_those_below_it(room):
    place = ROOT.joinpath(*room.split("."))
    paths = list(place.rglob("*.py")) or [place.with_suffix(".py")]
    assert paths
    assert [(path.name, name) for path in paths for name in offences(path.read_text(), room)] == []


def test_every_part_of_imaging_has_its_place_in_the_order():
    names = {path.stem for path in (ROOT / "app/imaging").glob("[a-z]*")}
    assert {f"app.imaging.{name}" for name in names} == set(IMAGING)


def test_a_planted_upward_import_is_caught():
    assert offences("def f():\n    from app import api", "app.imaging") == ["app.api"]


def test_the_service_imports_no_codec_that_only_helpers_use():
    script = "import sys, app.cli, app.main; print(*sys.modules)"
    modules = run(sys.executable, "-c", script, env={"FOURTAP_INPUT_FORMATS": "all"}).stdout.split()
    codecs = {"av", "imagecodecs", "pillow_heif", "pypdfium2", "resvg", "PIL._avif", "PIL._webp"}
    assert "app.imaging.readers.heif.heic" in modules
    assert codecs & set(modules) == set()


def test_no_class_name_has_two_meanings():
    sources = (
        path.read_text() for top in ("app", "kernels") for path in (ROOT / top).rglob("*.py")
    )
    names = Counter(name for text in sources for name in re.findall(r"(?m)^class _?(\w+)", text))
    assert [name for name, count in names.items() if count > 1] == []
