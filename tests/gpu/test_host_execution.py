"""Layer 2: the unmodified CUDA source runs on the CPU, under ASan and UBSan."""

import sys

import pytest

from kernels.resample.resize import JOB, SOURCE
from tests.support import host_grid
from tests.support.tools import SANITIZERS, run, sanitized_python

SCRIPT = """
import sys
from tests.support.cases import assert_equals_reference
from tests.support.host_grid import HostGridBackend
assert_equals_reference(HostGridBackend(sys.argv[1]), range(3000, 3400))
"""


def run_sanitized(folder, source):
    environment = sanitized_python()
    library = host_grid.build(folder, SANITIZERS, source)
    return run(sys.executable, "-c", SCRIPT, library, env=environment, check=False)


def test_the_source_is_clean_and_equals_the_reference(tmp_path):
    result = run_sanitized(tmp_path, SOURCE)
    assert result.returncode == 0, result.stderr


@pytest.mark.parametrize(
    ("right", "wrong", "report"),
    [
        ("unsigned(y) < unsigned(height)", "unsigned(y) <= unsigned(height)", "AddressSanitizer"),
        ("(sum[c] + half)", "(sum[c] + half / 2)", "Arrays are not equal"),
    ],
)
def test_a_planted_bug_is_caught(tmp_path, right, wrong, report):
    assert report in run_sanitized(tmp_path, SOURCE.replace(right, wrong)).stderr


def test_the_launcher_packs_as_many_bytes_as_the_struct_has(grid_library):
    assert host_grid.Grid(grid_library).job_bytes == JOB.itemsize
