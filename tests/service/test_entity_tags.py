"""A link's ETag changes with everything that can change its bytes, and with nothing else."""

import re
import shutil
import sys
import tomllib

import pytest
from fastapi.testclient import TestClient

from app.api.application import create_app
from app.links import fingerprint as module
from app.links.fingerprint import PACKAGES, fingerprint
from app.settings import Settings
from harness.server import ROOT
from harness.synthetic import made_up
from harness.tools import run

TOUCH_NO_PICTURE = """cachetools cuda-toolkit cupy-cuda12x cupy-cuda13x fastapi fastapi-swagger
httptools httpx2 obstore prometheus-client python-multipart tqdm uvicorn uvloop"""


def test_the_jpeg_decoder_changes_the_tag_and_the_backend_does_not(tmp_path):
    (tmp_path / "a.jpg").write_bytes(made_up(1600, 1200, "JPEG"))

    def get(**settings):
        with TestClient(create_app(Settings(source=str(tmp_path), **settings))) as client:
            response = client.get("/images/a.jpg?width=100")
        return response.headers["etag"], response.content

    usual, library = get(), get(jpeg_decoder="library")
    assert usual[0] != library[0]
    assert get(backend="numpy", concurrency=1, port=1) == usual


def test_fonts_count_by_their_content_and_only_where_text_is_drawn(tmp_path):
    def with_font(folder, content, formats=("svg",)):
        (tmp_path / folder).mkdir(exist_ok=True)
        (tmp_path / folder / "a.ttf").write_bytes(b"OTTO" + content)
        return fingerprint(Settings(font_path=(str(tmp_path / folder),), input_formats=formats))

    assert with_font("a", b"one") == with_font("b", b"one") != with_font("a", b"two")
    assert with_font("a", b"one", ("png",)) == with_font("a", b"two", ("png",))


def test_a_codecs_version_counts(monkeypatch):
    before, version = fingerprint(Settings()), module.metadata.version
    monkeypatch.setattr(
        module.metadata, "version", lambda n: version(n) + "1" * (n == "simplejpeg")
    )
    assert fingerprint(Settings()) != before


def test_every_dependency_is_counted_or_touches_no_picture():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    lines = sum(project["optional-dependencies"].values(), project["dependencies"])
    assert {re.match(r"[\w-]+", line)[0] for line in lines} == {
        *PACKAGES,
        *TOUCH_NO_PICTURE.split(),
    }


@pytest.mark.slow
def test_our_code_counts_but_not_its_place(tmp_path):
    for top in ("app", "kernels"):
        shutil.copytree(ROOT / top, tmp_path / top)
    script = "from app.links.fingerprint import *; print(fingerprint(Settings()))"
    found = [run(sys.executable, "-c", script, cwd=tmp_path).stdout.strip()]
    with (tmp_path / "kernels/resample/filters.py").open("a") as file:
        file.write("\n")
    found.append(run(sys.executable, "-c", script, cwd=tmp_path).stdout.strip())
    assert fingerprint(Settings()) == found[0] != found[1]
