"""The PTX that NVRTC compiles runs in emulated warps, with checks on every access to memory."""

from contextlib import suppress

import pytest

from harness.simulator.host_grid import PROGRAM_OF
from harness.simulator.ptx import assemble
from harness.tools import need_module
from kernels.resample.selfcheck import verify
from tests.support.device_checks import CHECKS

pytestmark = pytest.mark.slow

# Each has the check that provokes it, the kernel, and an expression with what it becomes.
PLANTED = {
    "race": ("encode", "pack_bits", "32 * word >= start", "32 * word + 32 > start"),
    "out of bounds": ("resize", "nearest", "y < height", "y <= height"),
    "misaligned": ("decode", "resolve", "params.reaches[k]", "*(Word*)((char*)params.reaches + k)"),
    "division by zero": ("encode", "count_bits", "params.byte_count - place", "99 / (place % 3)"),
}


def queue_for(architecture, *edit):
    need_module("cuda")
    from harness.simulator.warp_queue import WarpQueue

    return WarpQueue(architecture, *edit)


@pytest.mark.parametrize("architecture", [75, 120])
def test_every_kernel_equals_the_cpu_without_a_fault(architecture, native):
    queue = queue_for(architecture)
    verify(queue)
    for check, seeds in CHECKS.values():
        check(queue, seeds[: len(seeds) // 2])
    assert queue.launched == PROGRAM_OF.keys()
    assert queue.faults == {}


@pytest.mark.parametrize("fault", PLANTED)
def test_a_planted_fault_is_caught(fault, native):
    name, kernel, right, wrong = PLANTED[fault]
    queue, (check, seeds) = queue_for(75, lambda source: source.replace(right, wrong)), CHECKS[name]
    for seed in seeds[:20]:
        with suppress(Exception):  # The fault must be found whatever became of the pixels.
            check(queue, [seed])
    assert queue.faults[kernel, fault]


def test_an_unknown_instruction_is_refused():
    with pytest.raises(NotImplementedError, match=r"atom\.global"):
        assemble(".entry k() {\natom.global.add.u32 %r1, [%rd1], 1;\n}")
