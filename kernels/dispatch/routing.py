"""The fixed rule that sends a stage to the GPU, and what start-up measured for it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from kernels.jpeg.scan import Scan
from kernels.resample.plan import Plan

STAGES = ("decode", "resize", "encode")
GPU_STAGES = ("auto", "all", "resize")
"""The values of FOURTAP_GPU_STAGES."""

SKIP_REASONS = ("unsettled", "busy", "slower", "small")
"""Why a working GPU leaves a stage to the CPU. A request reports the first that applies."""

JOBS_ON_A_GPU = 2
"""One job waits for the device while the other prepares its work."""

CLEAR_LEAD = 3
"""A GPU that takes this many times as long as one thread is not worth the CPU time it saves."""


class Costs(NamedTuple):
    """The seconds that some work takes."""

    cpu: float
    """The time on one thread, without the GPU."""
    gpu: float
    """The time from start to end on an idle GPU, with the transfers."""
    host: float
    """The CPU time that the host spends meanwhile, in preparing, copying and launching."""


class Measurement(NamedTuple):
    size: str
    work: float
    costs: Costs

    @property
    def saving(self) -> float:
        return self.costs.cpu - self.costs.host


def break_even(timings: Sequence[Measurement]) -> float:
    """Return the work above which the GPU saves host CPU time. The smallest timing comes first."""
    largest = timings[-1]
    if largest.saving <= 0 or largest.costs.gpu > CLEAR_LEAD * largest.costs.cpu:
        return math.inf
    losses = [index for index, timing in enumerate(timings) if timing.saving <= 0]
    if not losses:  # Nothing is known of smaller work.
        return timings[0].work
    small, large = timings[losses[-1] :][:2]
    return small.work + (large.work - small.work) * -small.saving / (large.saving - small.saving)


class Step(NamedTuple):
    """One stage of a job, and its amount of work."""

    stage: str
    kind: str
    work: float

    @classmethod
    def decoding(cls, scan: Scan, shrink: int) -> "Step":
        # On a CPU, a byte takes as long as seven pixels.
        work = scan.width * scan.height + 7 * len(scan.data)
        return cls("decode", "full size" if shrink == 1 else f"at 1/{shrink}", work)

    @classmethod
    def resizing(cls, plans: Sequence[Plan]) -> "Step":
        return cls("resize", "triangle", sum(plan.work for plan in plans))

    @classmethod
    def encoding(cls, nbytes: int) -> "Step":
        return cls("encode", "photograph", nbytes)


@dataclass(frozen=True)
class StageReport:
    flaw: str | None = None
    """Why the stage stays off the GPU."""
    is_wrong: bool = False
    has_failed: bool = False
    """Whether CUDA reported an error."""
    measurements: Mapping[str, Sequence[Measurement]] = field(default_factory=dict)
    """The timings of each kind of work in the stage."""

    def reason_to_skip(self, step: Step) -> str | None:
        least = break_even(self.measurements[step.kind])
        return "slower" if least == math.inf else "small" if step.work < least else None

    @property
    def may_pay(self) -> bool:
        return any(break_even(each) < math.inf for each in self.measurements.values())

    def timings(self) -> list[dict[str, Any]]:
        return [
            {"case": f"{kind}, {timing.size}"}
            | {f"{side}_ms": round(1000 * time, 3) for side, time in timing.costs._asdict().items()}
            for kind, timings in self.measurements.items()
            for timing in timings
        ]

    def __str__(self) -> str:
        return self.flaw or "equals the CPU"
