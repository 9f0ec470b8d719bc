"""Assembles NVRTC's PTX into the instructions that warps.c runs. It refuses any that it lacks."""

import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_OPCODES = """mov add sub mul.lo mul.wide mul.hi mad.lo mad.wide div rem neg abs min max
and or xor not shl shr shf.l.wrap shf.r.wrap prmt bfe bfi selp setp cvt pack unpack
ld.param ld.global st.global bra ret""".split()  # noqa: SIM905
_SYNONYMS = {"cvta.to.global": "mov", "ld.global.nc": "ld.global", "bra.uni": "bra"}
# The bits stand for less, equal and greater.
_COMPARISONS = {"lt": 1, "eq": 2, "le": 3, "gt": 4, "ne": 5, "ge": 6}
_FIXED_REGISTERS = "0", "%tid.x", "%ctaid.x", "%ntid.x"
_UNINITIALISED = 0xCDCDCDCDCDCDCDCD

_KERNEL = re.compile(r"\.entry (\w+)\(.*?\)\s*\{(.*?)\n\}", re.DOTALL)
_STATEMENT = re.compile(r"(?:@(!?)(%\w+)\s+)?([\w.]+)\s*(.*)", re.DOTALL)
_OPERAND = re.compile(r"\{[^}]*\}|[^,\s]+")
_TYPE = re.compile(r"[bsu](8|16|32|64)|pred")


class Kernel(NamedTuple):
    instructions: NDArray[np.int32]
    """Each row is an `Instruction` of warps.c."""
    initial_registers: NDArray[np.uint64]


def assemble(ptx: str) -> dict[str, Kernel]:
    return {name: _Assembler(body).kernel() for name, body in _KERNEL.findall(ptx)}


class _Assembler:
    def __init__(self, body: str) -> None:
        self._registers = {name: number for number, name in enumerate(_FIXED_REGISTERS)}
        self._labels: dict[str, int] = {}
        self._statements: list[str] = []
        for text in re.sub(r"(\$\w+:)", r"\1;", re.sub(r"//.*", "", body)).split(";"):
            statement = text.lstrip("{} \t\n").rstrip()
            if statement.endswith(":"):
                self._labels[statement[:-1]] = len(self._statements)
            elif statement and not statement.startswith((".reg", ".pragma")):
                self._statements.append(statement)

    def kernel(self) -> Kernel:
        instructions = np.array([self._instruction(each) for each in self._statements], np.int32)
        return Kernel(instructions, np.array([*map(_initial_value, self._registers)], np.uint64))

    def _register(self, name: str) -> int:
        """A constant gets a register too, so that every operand is read in the same way."""
        return self._registers.setdefault(name.strip(), len(self._registers))

    def _vector(self, *operands: str) -> list[int]:
        return [self._register(name) for each in operands for name in each.strip("{}").split(",")]

    def _instruction(self, statement: str) -> list[int]:
        negated, guard, mnemonic, rest = _STATEMENT.fullmatch(statement).groups()
        words, operands = mnemonic.split("."), _OPERAND.findall(rest)
        types = [_type(word) for word in words if _TYPE.fullmatch(word)] or [(64, 0)]
        name = ".".join(w for w in words if not _TYPE.fullmatch(w) and w not in ("v2", "v4"))
        name, immediate, address, results, sources = _SYNONYMS.get(name, name), 0, 0, [], []
        if name == "bra":
            immediate = self._labels[operands[0]]
        elif name.startswith(("ld.", "st.")):
            values, place = operands if name.startswith("ld.") else operands[::-1]
            base, _, offset = place.strip("[]").partition("+")
            address, immediate = self._register(base), int(offset or 0)
            results = sources = self._vector(values)
        elif operands:
            results, sources = self._vector(operands[0]), self._vector(*operands[1:])
        if name.startswith("setp."):
            name, immediate = "setp", _COMPARISONS[name.removeprefix("setp.")]
        elif name == "mov":
            name = {(1, 1): "mov", (1, 2): "pack", (2, 1): "unpack"}[len(results), len(sources)]
        if name not in _OPCODES:
            raise NotImplementedError(f"The emulator lacks this instruction: {statement}")
        condition = (self._register(guard), int(not negated)) if guard else (0, 0)
        head = _OPCODES.index(name), *types[-1], *types[0], *condition, immediate, address
        return [*head, len(results), *_padded(results), *_padded(sources)]


def _type(word: str) -> tuple[int, int]:
    return (1, 0) if word == "pred" else (int(word[1:]), int(word[0] == "s"))


def _padded(registers: list[int]) -> list[int]:
    return registers + [0] * (4 - len(registers))


def _initial_value(name: str) -> int:
    if "_param_" in name:  # A parameter's address counts from the start of the parameters.
        return 0
    is_number = name[0].isdigit() or name[0] == "-"
    return int(name.removesuffix("U"), 0) % 2**64 if is_number else _UNINITIALISED
