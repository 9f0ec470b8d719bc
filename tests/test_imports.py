"""Imports run down the layout, never up."""

import ast

import pytest

from benchmarks.server import ROOT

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
FORBIDDEN["app.imaging.readers"] = ["app.imaging.writers"]
FORBIDDEN["app.imaging.writers"] = ["app.imaging.readers"]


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
    paths = list(ROOT.joinpath(*room.split(".")).rglob("*.py"))
    assert paths
    assert [(path.name, name) for path in paths for name in offences(path.read_text(), room)] == []


def test_a_planted_upward_import_is_caught():
    assert offences("def f():\n    from app import api", "app.imaging") == ["app.api"]
