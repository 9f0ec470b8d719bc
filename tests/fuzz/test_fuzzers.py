"""A short, seeded run of each fuzzer. `make fuzz` runs them for long."""

import re
import shutil

import pytest

from harness.server import ROOT
from tests.fuzz.fuzzers import C_TARGETS, fuzz, line_coverage

pytestmark = pytest.mark.slow


def assert_finds_nothing(target, folder):
    result = fuzz(target, folder, "-seed=1", "-runs=1000")
    assert result.returncode == 0, result.stderr[-4000:]
    assert "Done 1000 runs" in result.stderr
    assert int(re.findall(r"corp: (\d+)/", result.stderr)[-1]) > 10, "coverage guides nothing"


def test_short_runs_of_the_c_find_nothing_and_reach_nine_lines_in_ten(tmp_path):
    for target in C_TARGETS:
        assert_finds_nothing(target, tmp_path / target)
    coverage = line_coverage([tmp_path / target for target in C_TARGETS])
    sources = (path for name, _ in C_TARGETS.values() for path in ROOT.glob(f"kernels/{name}/*.c"))
    assert {f"{p.parent.name}/{p.name}" for p in sources if p.name != "module.c"} <= coverage.keys()
    assert {file: share for file, share in coverage.items() if share < 90} == {}


@pytest.mark.parametrize("target", ["files", "urls"])
def test_a_short_run_of_the_python_finds_nothing(target, tmp_path):
    assert_finds_nothing(target, tmp_path)


def test_a_planted_overrun_is_caught(tmp_path):
    for folder in ("kernels", "tests/fuzz"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    source = tmp_path / "kernels/png/unfilter.c"
    source.write_text(source.read_text().replace("i < to; i++", "i <= to; i++"))
    result = fuzz("png", tmp_path / "run", "-seed=1", "-runs=1000", root=tmp_path)
    assert "AddressSanitizer" in result.stderr
