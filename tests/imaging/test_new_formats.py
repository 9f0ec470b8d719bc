"""Follows CONTRIBUTING.md's recipes for new formats, in a copy of the source."""

import re
import shutil
import sys

import pytest

import kernels
from harness.server import ROOT, serving
from harness.tools import run
from tests.support.cases import noise
from tests.support.service import ask, assert_problem

LEVELS = noise(30, 20, 1)
TOY = b"TOY1" + LEVELS.shape[1].to_bytes(2) + LEVELS.shape[0].to_bytes(2) + LEVELS.tobytes()
EXPECTED = kernels.resize(LEVELS, (9, 7)).tobytes()


@pytest.fixture(scope="module")
def extended(tmp_path_factory):
    folder = tmp_path_factory.mktemp("extended")
    shutil.copytree(ROOT / "app", folder / "app")
    (folder / "kernels").symlink_to(ROOT / "kernels")
    recipes = re.findall(
        r"```python\n# (\S+)\.py\n(.*?)```", (ROOT / "CONTRIBUTING.md").read_text(), re.S
    )
    assert len(recipes) == 2
    listing = folder / "app/imaging/formats.py"
    for path, source in recipes:
        (folder / f"{path}.py").write_text(source)
        line = f'    "{path.replace("/", ".")}",'
        listing.write_text(listing.read_text().replace(",\n)\n", f",\n{line}\n)\n", 1))
    return folder


@pytest.mark.slow
def test_the_service_resizes_through_them(extended):
    with serving(folder=extended) as server:
        response = ask(server, "/resize?width=9&height=7&format=samples", TOY)
        assert (response.status_code, response.content) == (200, EXPECTED)
        assert response.headers["content-type"] == "application/octet-stream"
        assert ask(server, "/info", TOY).json()["format"] == "toy"
        assert_problem(ask(server, "/resize?width=9", TOY[:-1]), 422, "damaged_image", "TOY")


@pytest.mark.slow
def test_the_command_knows_their_suffixes(extended, tmp_path):
    (tmp_path / "a.toy").write_bytes(TOY)
    words = tmp_path, "-o", tmp_path / "out", "--width=9", "--height=7", "--format=samples"
    run(sys.executable, "-m", "app", "resize", *words, cwd=extended)
    assert (tmp_path / "out/a.samples").read_bytes() == EXPECTED
