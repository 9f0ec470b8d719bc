"""Layer 1: NVRTC, the compiler that CuPy uses, takes the shipped source."""

from importlib import import_module

import pytest

from kernels.resample.resize import KERNELS, SOURCE
from tests.support.tools import need_module


@pytest.fixture
def nvrtc():
    need_module("cuda")
    need_module("cuda.bindings")
    return import_module("benchmarks.nvrtc")


def test_every_kernel_compiles_and_stays_in_registers(nvrtc):
    for architecture in nvrtc.ARCHITECTURES:
        usage = nvrtc.compile_for(architecture)
        assert set(usage) == set(KERNELS)
        assert all(kernel.spilled_bytes == kernel.stack_bytes == 0 for kernel in usage.values())


def test_a_planted_header_that_only_nvcc_has_is_caught(nvrtc):
    with pytest.raises(RuntimeError, match=r"stdint\.h"):
        nvrtc.compile_for(75, "#include <stdint.h>\n" + SOURCE)
