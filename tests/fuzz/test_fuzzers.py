"""A short, seeded run of each fuzzer. `make fuzz` runs them for long."""

import shutil

import pytest

from benchmarks.server import ROOT
from tests.fuzz.fuzzers import TARGETS, fuzz

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("target", TARGETS)
def test_a_short_run_finds_nothing(target, tmp_path):
    result = fuzz(target, tmp_path, "-seed=1", "-runs=1000")
    assert result.returncode == 0, result.stderr[-4000:]
    assert "Done 1000 runs" in result.stderr


def test_a_planted_overrun_is_caught(tmp_path):
    for folder in ("kernels", "tests/fuzz"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    source = tmp_path / "kernels/png/unfilter.c"
    source.write_text(source.read_text().replace("i < to; i++", "i <= to; i++"))
    result = fuzz("png", tmp_path / "run", "-seed=1", "-runs=1000", root=tmp_path)
    assert "AddressSanitizer" in result.stderr
