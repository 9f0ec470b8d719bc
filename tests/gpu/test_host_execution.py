"""Layer 2: the unmodified CUDA source runs on the CPU in shuffled order, under ASan and UBSan."""

import sys

import pytest

from harness.simulator import host_grid
from harness.tools import SANITIZERS, run, sanitized_python
from kernels.device.programs import PROGRAMS
from tests.support.device_checks import CHECKS
from tests.support.planted_bugs import BUGS, number_of, with_bugs

SCRIPT = """
import sys
from tests.support.device_checks import CHECKS
from harness.simulator.host_grid import HostGrid
queue = HostGrid(sys.argv[1])
queue.grid.planted.value = int(sys.argv[2])
for name in sys.argv[3:]:
    CHECKS[name][0](queue, CHECKS[name][1])
"""


def run_sanitized(edit, planted, *checks):
    library = host_grid.build(SANITIZERS, edit)
    return run(
        sys.executable, "-c", SCRIPT, library, planted, *checks, env=sanitized_python(), check=False
    )


@pytest.mark.slow
def test_the_source_is_clean_and_equals_the_cpu(native):
    result = run_sanitized(lambda source: source, 0, *CHECKS)
    assert result.returncode == 0, result.stderr


@pytest.mark.parametrize("kernel", [*host_grid.PROGRAM_OF])
@pytest.mark.slow
def test_a_bug_planted_in_each_kernel_is_caught(kernel, native):
    queue, (name, right, _) = host_grid.HostGrid(host_grid.build(("-O1",), with_bugs)), BUGS[kernel]
    assert host_grid.PROGRAM_OF[kernel].source.count(right) == 1
    queue.grid.planted.value = number_of(kernel)
    with pytest.raises(AssertionError):
        CHECKS[name][0](queue, CHECKS[name][1])


@pytest.mark.slow
def test_a_planted_overrun_is_caught():
    assert (
        "AddressSanitizer"
        in run_sanitized(with_bugs, number_of("beyond the grid"), "resize").stderr
    )


@pytest.mark.parametrize("program", PROGRAMS, ids=lambda program: program.path.name)
def test_the_launcher_packs_as_many_bytes_as_the_struct_has(grid_library, program):
    assert host_grid.Grid(grid_library).params_bytes(program.kernels[0]) == program.layout.itemsize
