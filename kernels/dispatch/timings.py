"""What start-up measured of each GPU stage, and the costs that this predicts for a job."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

from kernels.jpeg.scan import Scan
from kernels.resample.plan import Plan

STAGES = ("decode", "resize", "encode")


class Costs(NamedTuple):
    """The seconds that some work takes."""

    cpu: float
    """The time without the GPU."""
    gpu: float
    """The time from start to end on an idle GPU."""
    host: float
    """The CPU time that the host spends meanwhile, in preparing, copying and launching."""


class Measurement(NamedTuple):
    size: str
    work: float
    costs: Costs


class Curve(tuple[Measurement, ...]):
    """Timings at two sizes or more, the smallest first. Costs between them are interpolated."""

    def at(self, work: float) -> Costs:
        small, large = next((pair for pair in pairwise(self) if work <= pair[1].work), self[-2:])
        share = (work - small.work) / (large.work - small.work)
        sides = zip(small.costs, large.costs, strict=True)
        return Costs(*(max(low + share * max(high - low, 0), 0) for low, high in sides))


@dataclass(frozen=True)
class StageReport:
    flaw: str | None = None
    """Why the stage stays off the GPU."""
    is_wrong: bool = False
    has_failed: bool = False
    """Whether CUDA reported an error."""
    curves: Mapping[str, Curve] = field(default_factory=dict)
    """The timings of each kind of its work, without transfers."""

    def timings(self) -> list[dict[str, Any]]:
        return [
            {"case": f"{kind}, {timing.size}"}
            | {f"{side}_ms": round(1000 * time, 3) for side, time in timing.costs._asdict().items()}
            for kind, curve in self.curves.items()
            for timing in curve
        ]

    def __str__(self) -> str:
        return self.flaw or "equals the CPU"


class Step(NamedTuple):
    stage: str
    kind: str
    work: float
    result_bytes: int
    """The bytes that the next step, or the host, needs from it."""

    @classmethod
    def decoding(cls, scan: Scan, shrink: int) -> "Step":
        pixels = scan.width * scan.height
        work = pixels + 7 * len(scan.data)  # On a CPU, a byte takes as long as seven pixels.
        kind = "full size" if shrink == 1 else f"at 1/{shrink}"
        return cls("decode", kind, work, pixels * len(scan.components) // shrink**2)

    @classmethod
    def resizing(cls, plans: Sequence[Plan]) -> "Step":
        results = sum(plan.shape[0] * plan.shape[1] * plan.channels for plan in plans)
        return cls("resize", "triangle", sum(plan.work for plan in plans), results)

    @classmethod
    def encoding(cls, nbytes: int) -> "Step":
        return cls("encode", "photograph", nbytes, 0)


@dataclass(frozen=True)
class TrialResults:
    reports: Mapping[str, StageReport]
    transfer: Curve | None = None
    """The timings of one-way transfers. Without them, each stage that may run on the GPU does."""

    def allows(self, stage: str) -> bool:
        return stage in self.reports and self.reports[stage].flaw is None

    def predict(self, steps: Sequence[Step], input_bytes: int) -> Costs:
        """Add up the steps and the transfers at both ends. The GPU must allow all the steps."""
        assert self.transfer
        parts = [self.reports[step.stage].curves[step.kind].at(step.work) for step in steps]
        parts += [self.transfer.at(size) for size in (input_bytes, steps[-1].result_bytes) if size]
        return Costs(*map(sum, zip(*parts, strict=True)))
