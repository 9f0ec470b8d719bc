"""Chooses where each stage of a job runs, from what start-up measured."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any, NamedTuple

from kernels.jpeg.scan import Scan
from kernels.resample.plan import Plan

STAGES = ("decode", "resize", "encode")
GPU_STAGES = ("auto", "all", "resize")


class Lap(NamedTuple):
    size: str
    work: float
    gpu_ms: float
    cpu_ms: float


class Race(NamedTuple):
    """Time is taken to grow in a straight line with work."""

    small: Lap
    large: Lap

    def milliseconds(self, work: float, on_gpu: bool) -> float:
        small, large = (lap.gpu_ms if on_gpu else lap.cpu_ms for lap in self)
        slope = max(large - small, 0) / (self.large.work - self.small.work)
        return max(small + slope * (work - self.small.work), 0)


@dataclass(frozen=True)
class Verdict:
    flaw: str | None = None
    """Why the stage stays off the GPU."""
    is_wrong: bool = False
    races: Mapping[str, Race] = field(default_factory=dict)
    """For each kind of its work, with the pixels already where they are needed."""

    def timings(self) -> list[dict[str, Any]]:
        return [
            {
                "case": f"{kind}, {lap.size}",
                "gpu_ms": round(lap.gpu_ms, 3),
                "cpu_ms": round(lap.cpu_ms, 3),
            }
            for kind, race in self.races.items()
            for lap in race
        ]

    def __str__(self) -> str:
        return self.flaw or "equals the CPU"


class Step(NamedTuple):
    stage: str
    kind: str
    work: float
    result_bytes: int
    """That the next step, or the host, needs from it."""

    @classmethod
    def decoding(cls, scan: Scan, shrink: int) -> "Step":
        pixels = scan.width * scan.height
        work = pixels + 7 * len(scan.data)  # on a CPU, a byte takes as long as seven pixels
        kind = "full size" if shrink == 1 else "shrunk"
        return cls("decode", kind, work, pixels * len(scan.components) // shrink**2)

    @classmethod
    def resizing(cls, plans: Sequence[Plan]) -> "Step":
        results = sum(plan.shape[0] * plan.shape[1] * plan.channels for plan in plans)
        return cls("resize", "triangle", sum(plan.work for plan in plans), results)

    @classmethod
    def encoding(cls, nbytes: int) -> "Step":
        return cls("encode", "photograph", nbytes, 0)


@dataclass(frozen=True)
class Router:
    verdicts: Mapping[str, Verdict]
    transfer: Race | None
    """Of bytes, one way. With none, each stage that may run on the GPU does."""

    def allows(self, stage: str) -> bool:
        return stage in self.verdicts and self.verdicts[stage].flaw is None

    def starts_on_gpu(self, steps: Sequence[Step], input_bytes: int, is_on_gpu: bool) -> bool:
        """Whether the quickest way through these steps does, counting the transfers between."""
        if self.transfer is None or not self.allows(steps[0].stage):
            return self.allows(steps[0].stage)
        transfer = self.transfer

        def total(places: Sequence[bool]) -> float:
            ms, nbytes, here = 0.0, input_bytes, is_on_gpu
            for step, there in zip((*steps, None), (*places, False), strict=True):
                ms += transfer.milliseconds(nbytes, True) if nbytes and here != there else 0
                if step and self.allows(step.stage):
                    ms += self.verdicts[step.stage].races[step.kind].milliseconds(step.work, there)
                nbytes, here = step.result_bytes if step else 0, there
            return ms

        choices = ((False, True) if self.allows(step.stage) else (False,) for step in steps)
        return min(product(*choices), key=total)[0]
