"""Layer 1: NVRTC, the compiler that CuPy uses, takes the shipped source."""

from concurrent.futures import ThreadPoolExecutor
from importlib import import_module

import pytest

from harness.tools import need_module
from kernels.device.programs import PROGRAMS

pytestmark = pytest.mark.slow

EACH = pytest.mark.parametrize("program", PROGRAMS, ids=lambda program: program.path.name)


@pytest.fixture
def nvrtc():
    need_module("cuda")
    need_module("cuda.bindings")
    return import_module("harness.nvrtc")


@EACH
def test_every_kernel_compiles_and_stays_in_registers(nvrtc, program):
    with ThreadPoolExecutor(2) as pool:
        for usage in pool.map(
            lambda each: nvrtc.compile_for(each, program.source), nvrtc.ARCHITECTURES
        ):
            assert set(usage) == set(program.kernels)
            assert all(each.spilled_bytes == each.stack_bytes == 0 for each in usage.values()), (
                usage
            )


@EACH
def test_a_planted_header_that_only_nvcc_has_is_caught(nvrtc, program):
    with pytest.raises(RuntimeError, match=r"stdint\.h"):
        nvrtc.compile_for(75, "#include <stdint.h>\n" + program.source)


@EACH
def test_an_array_planted_in_each_kernel_is_seen_to_leave_the_registers(nvrtc, program):
    start = "(const Params params) {"
    planted = "volatile int z_[64]; z_[threadIdx.x % 64] = 1; if (z_[blockIdx.x % 64]) __trap();"
    usage = nvrtc.compile_for(75, program.source.replace(start, start + planted))
    assert {name for name, each in usage.items() if each.stack_bytes} == set(program.kernels)
