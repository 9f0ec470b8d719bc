"""Compiles the CUDA source with NVRTC, which needs no GPU, and reads ptxas's report."""

import re
from typing import Any, NamedTuple

from cuda.bindings import nvrtc

from kernels.device.queue import COMPILE_OPTIONS

ARCHITECTURES = (75, 80, 86, 89, 90, 100, 120)


class Usage(NamedTuple):
    registers: int
    spilled_bytes: int
    stack_bytes: int


def compile_for(architecture: int, source: str) -> dict[str, Usage]:
    options = [*COMPILE_OPTIONS, f"--gpu-architecture=sm_{architecture}", "--ptxas-options=-v"]
    program = _value(nvrtc.nvrtcCreateProgram(source.encode(), b"source.cu", 0, [], []))
    try:
        (status,) = nvrtc.nvrtcCompileProgram(program, len(options), [o.encode() for o in options])
        log = bytearray(_value(nvrtc.nvrtcGetProgramLogSize(program)))
        nvrtc.nvrtcGetProgramLog(program, log)
    finally:
        nvrtc.nvrtcDestroyProgram(program)
    if status or b"warning" in log:
        raise RuntimeError(f"NVRTC, for sm_{architecture}:\n{log.decode()}")
    pattern = (
        r"Function properties for (\w+)\s.*?(\d+) bytes stack frame, (\d+) bytes spill stores"
        r".*?Used (\d+) registers"
    )
    return {
        kernel: Usage(int(registers), int(spilled), int(stack))
        for kernel, stack, spilled, registers in re.findall(pattern, log.decode(), re.DOTALL)
    }


def _value(answer: tuple[Any, Any]) -> Any:
    status, value = answer
    if status:
        raise RuntimeError(f"NVRTC failed with {status!r}")
    return value
