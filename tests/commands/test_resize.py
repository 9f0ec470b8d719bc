"""`fourtap resize`."""

import os
import pty
import subprocess
import sys
import termios

import numpy as np
import pytest
from PIL import Image

from app.cli import main
from harness.server import ROOT
from harness.tools import run
from kernels.png import rows
from tests.support.convert import file_of
from tests.support.pictures import decoded
from tests.support.samples import sample

FOURTAP = sys.executable, "-m", "app"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in/deep").mkdir(parents=True)
    files = {"a.png": sample("png"), "deep/b.v2.JPG": sample("jpeg"), "notes.txt": b"hello"}
    for name, data in files.items():
        (tmp_path / "in" / name).write_bytes(data)
    return tmp_path


def resize(line):
    return main(["resize", *line.split()])


def listing(folder):
    return sorted(str(path.relative_to(folder)) for path in folder.rglob("*") if path.is_file())


def test_a_file_gets_the_services_bytes(folder):
    assert resize("in/a.png -o out.png --width 20px --height 20 --fit cover --linear") == 0
    expected = file_of(sample("png"), width=20, height=20, fit="cover", linear=True)
    assert (folder / "out.png").read_bytes() == expected


def test_the_suffix_chooses_the_format(folder):
    assert resize("in/a.png -o out.JPG --scale 50%") == 0
    with Image.open("out.JPG") as image:
        assert (image.format, image.size) == ("JPEG", (24, 16))


def test_a_folder_keeps_its_shape_and_a_second_run_skips_the_results(folder):
    for _ in range(2):
        assert resize("in -o in/small --width 8 --format webp") == 0
        assert listing(folder / "in/small") == ["a.webp", "deep/b.v2.webp"]


def test_it_carries_on_past_bad_files(folder, capsys):
    (folder / "in/0.png").write_bytes(sample("png")[:-40])
    assert resize("in missing.png -o out --width 8") == 1
    assert listing(folder / "out") == ["a.png", "deep/b.v2.png"]
    complaints = capsys.readouterr().err
    assert all(text in complaints for text in ("0.png", "truncated", "missing.png", "2 of 4"))


def test_a_failed_write_leaves_the_old_output(folder, monkeypatch):
    def full_disk(*_):
        raise OSError("No space left on device")

    (folder / "out").mkdir()
    (folder / "out/a.png").write_bytes(b"old")
    monkeypatch.setattr(rows, "filter_rows", full_disk)
    assert resize("in/a.png -o out --width 8") == 1
    assert listing(folder / "out") == ["a.png"]
    assert (folder / "out/a.png").read_bytes() == b"old"


@pytest.mark.parametrize(
    ("line", "named"),
    [
        ("in/a.png -o in/a.png --width 8", "is an input"),
        ("in/a.png -o link.png --width 8", "is an input"),
        ("in -o in --width 8", "is an input"),
        ("in/a.png A.gif -o out --width 8", "would both be written"),
        ("in/a.png A.gif -o out.png --width 8", "cannot share"),
        ("in/a.png -o out.bmp --width 8", "Cannot write .bmp"),
        ("in/a.png -o out.png --format webp --width 8", "contradicts"),
        ("in/a.png -o out.png", "No size"),
        ("in/a.png -o out.png --width wide", "width must be"),
    ],
)
def test_a_command_that_is_wrong_or_would_lose_data_writes_nothing(folder, capsys, line, named):
    (folder / "link.png").symlink_to("in/a.png")
    (folder / "A.gif").write_bytes(sample("gif"))
    before = listing(folder)
    assert resize(line) == 2
    assert named in capsys.readouterr().err
    assert listing(folder) == before
    assert (folder / "in/a.png").read_bytes() == sample("png")


@pytest.mark.parametrize(("flag", "linear"), [("--linear", True), ("--linear no", False)])
def test_a_switch_leaves_the_input_alone(folder, flag, linear):
    assert resize(f"{flag} in/a.png -o out.png --width 7") == 0
    assert (folder / "out.png").read_bytes() == file_of(sample("png"), width=7, linear=linear)


def test_it_writes_through_a_link_and_keeps_the_files_mode(folder):
    (folder / "real.png").touch(0o640)
    (folder / "link.png").symlink_to("real.png")
    assert resize("in/a.png -o link.png --width 7") == 0
    assert (folder / "link.png").is_symlink()
    assert (folder / "real.png").stat().st_mode & 0o777 == 0o640
    assert (folder / "real.png").read_bytes() == file_of(sample("png"), width=7)


def test_it_writes_to_a_descriptor_without_replacing_its_file(folder):
    with open("out", "w+b") as file:
        assert resize(f"in/a.png -o /dev/fd/{file.fileno()} --width 7") == 0
        assert file.read() == file_of(sample("png"), width=7)


@pytest.mark.parametrize(("name", "warns"), [("a.pdf", True), ("a.SVG", True), ("a.v2", False)])
def test_a_suffix_of_another_format_gets_a_warning(folder, capsys, name, warns):
    assert resize(f"in/a.png -o {name} --width 7") == 0
    assert ("will hold PNG" in capsys.readouterr().err) == warns


def test_no_failure_shows_a_traceback(folder, capsys, monkeypatch):
    assert resize(f"in/a.png -o {'x' * 300}.png --width 7") == 2
    (folder / "loop.png").symlink_to("loop.png")
    assert resize("in/a.png -o loop.png --width 7") == 1
    monkeypatch.setattr(rows, "filter_rows", lambda *_: 1 / 0)
    assert resize("in/a.png -o out.png --width 7") == 1
    assert capsys.readouterr().err.count("\n") == 3


def test_each_file_can_keep_its_own_format_and_size(folder):
    assert resize("in -o out --format source --rotate -90 --max-bytes 9kB --progressive") == 0
    assert listing(folder / "out") == ["a.png", "deep/b.v2.jpg"]
    with Image.open("out/deep/b.v2.jpg") as image:
        assert (image.size, image.info["progressive"]) == ((32, 48), True)
    assert resize("in/a.png -o out.jpg --format source") == 2


def test_standard_input_and_output():
    result = run(*FOURTAP, "resize", "-", "-o", "-", "--width", 12, input=sample("gif"), text=False)
    assert np.array_equal(decoded(result.stdout), decoded(file_of(sample("gif"), width=12)))
    assert result.stderr == b""


def test_a_progress_bar_on_a_terminal(folder):
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    command = [*FOURTAP, "resize", folder / "in", "-o", folder / "out", "--width", "8"]
    subprocess.run(command, cwd=ROOT, stderr=terminal, check=True)
    shown = os.read(screen, 1 << 16)
    os.close(screen)
    os.close(terminal)
    assert b"2/2" in shown


def test_a_plain_jpeg_starts_no_template(tmp_path):
    script = "import subprocess, sys; subprocess.Popen.__init__ = None; from app.cli import main;"
    script += "sys.exit(main())"
    for kind, status in (("jpeg", 0), ("webp", 1)):
        (tmp_path / kind).write_bytes(sample(kind))
        words = "resize", tmp_path / kind, "-o", tmp_path / "out.png", "--width=9"
        assert run(sys.executable, "-c", script, *words, check=False).returncode == status


def test_a_drawing_in_a_folder_is_not_skipped_without_a_word(folder, capsys):
    (folder / "in/deep/logo.svg").write_text("<svg/>")
    assert resize("in -o out --width 8") == 0
    assert "logo.svg'. Add svg to FOURTAP_INPUT_FORMATS" in capsys.readouterr().err
    assert listing(folder / "out") == ["a.png", "deep/b.v2.png"]
