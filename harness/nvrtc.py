"""Compiles the CUDA source with NVRTC, which needs no GPU, and reads ptxas's report."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

from cuda.bindings import nvrtc

from kernels.device.queue import COMPILE_OPTIONS

ARCHITECTURES = (75, 80, 86, 89, 90, 100, 120)


class Usage(NamedTuple):
    registers: int
    spilled_bytes: int
    stack_bytes: int


@contextmanager
def _compiled(source: str, *more_options: str) -> Iterator[tuple[Any, bytearray]]:
    options = [option.encode() for option in (*COMPILE_OPTIONS, *more_options)]
    program = _value(nvrtc.nvrtcCreateProgram(source.encode(), b"source.cu", 0, [], []))
    try:
        (status,) = nvrtc.nvrtcCompileProgram(program, len(options), options)
        log = bytearray(_value(nvrtc.nvrtcGetProgramLogSize(program)))
        nvrtc.nvrtcGetProgramLog(program, log)
        if status or b"warning" in log:
            raise RuntimeError(f"NVRTC, with {more_options[0]}:\n{log.decode()}")
        yield program, log
    finally:
        nvrtc.nvrtcDestroyProgram(program)


@cache
def ptx_for(architecture: int, source: str) -> str:
    with _compiled(source, f"--gpu-architecture=compute_{architecture}") as (program, _):
        ptx = bytearray(_value(nvrtc.nvrtcGetPTXSize(program)))
        nvrtc.nvrtcGetPTX(program, ptx)
    return ptx.decode()


def compile_for(architecture: int, source: str) -> dict[str, Usage]:
    with _compiled(source, f"--gpu-architecture=sm_{architecture}", "--ptxas-options=-v") as found:
        _, log = found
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
