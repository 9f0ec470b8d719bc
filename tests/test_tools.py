"""A test uses an outside program only if that is the one that it means."""

import pytest

from harness import tools


def put_on_path(folder, name, script, monkeypatch, *others):
    folder.mkdir(exist_ok=True)
    (folder / name).write_text(f"#!/bin/sh\n{script}\n")
    (folder / name).chmod(0o755)
    monkeypatch.setenv("PATH", ":".join(map(str, (folder, *others))))
    return str(folder / name)


@pytest.mark.parametrize("script", ["exit 0", 'echo "$0 $@" 1.0', "echo usage >&2; exit 1"])
@pytest.mark.parametrize("name", ["convert", "node", "gcc", "chromium", "pdftoppm"])
def test_an_impostor_makes_the_test_skip_with_a_reason(name, script, tmp_path, monkeypatch):
    monkeypatch.delenv("REQUIRE_TOOLS", raising=False)
    put_on_path(tmp_path, name, script, monkeypatch)
    with pytest.raises(pytest.skip.Exception, match=f"no {name} on PATH is"):
        tools.need_program(name)


def test_the_real_program_is_found_behind_an_impostor(tmp_path, monkeypatch):
    real = put_on_path(tmp_path / "b", "convert", "echo Version: ImageMagick 6.9", monkeypatch)
    put_on_path(tmp_path / "a", "convert", "exit 0", monkeypatch, tmp_path / "b")
    assert tools.need_program("convert") == real
