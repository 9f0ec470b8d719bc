"""Chooses where each stage of a job runs, from what start-up measured."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise, product
from typing import Any, NamedTuple

from kernels.jpeg.scan import Scan
from kernels.resample.plan import Plan

STAGES = ("decode", "resize", "encode")
GPU_STAGES = ("auto", "all", "resize")


Route = tuple[bool, ...]
"""For each step, whether it runs on the GPU."""


class Lap(NamedTuple):
    size: str
    work: float
    gpu_ms: float
    cpu_ms: float


class Race(tuple[Lap, ...]):
    """Timings at two sizes or more, the smallest first. Times between them are interpolated."""

    def milliseconds(self, work: float, on_gpu: bool) -> float:
        laps = next((pair for pair in pairwise(self) if work <= pair[1].work), self[-2:])
        small, large = (lap.gpu_ms if on_gpu else lap.cpu_ms for lap in laps)
        slope = max(large - small, 0) / (laps[1].work - laps[0].work)
        return max(small + slope * (work - laps[0].work), 0)


@dataclass(frozen=True)
class StageReport:
    flaw: str | None = None
    """Why the stage stays off the GPU."""
    is_wrong: bool = False
    races: Mapping[str, Race] = field(default_factory=dict)
    """The timings of each kind of its work, without transfers."""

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
class Router:
    reports: Mapping[str, StageReport]
    transfer: Race | None
    """The timings of one-way transfers. Without them, each stage that may run on the GPU does."""

    def allows(self, stage: str) -> bool:
        return stage in self.reports and self.reports[stage].flaw is None

    def routes(
        self, steps: Sequence[Step], input_bytes: int, is_on_gpu: bool
    ) -> dict[Route, float]:
        """Return each route through these steps, with its milliseconds on an idle machine."""
        transfer = self.transfer
        assert transfer

        def total(places: Route) -> float:
            ms, nbytes, here = 0.0, input_bytes, is_on_gpu
            for step, there in zip(steps, places, strict=True):
                ms += transfer.milliseconds(nbytes, True) if nbytes and here != there else 0
                ms += times[step, there]
                nbytes, here = step.result_bytes, there
            return ms + (transfer.milliseconds(nbytes, True) if nbytes and here else 0)

        times = {(step, False): 0.0 for step in steps}
        for step, there in product(filter(lambda s: self.allows(s.stage), steps), (False, True)):
            times[step, there] = (
                self.reports[step.stage].races[step.kind].milliseconds(step.work, there)
            )
        choices = ((False, True) if self.allows(step.stage) else (False,) for step in steps)
        return {route: total(route) for route in product(*choices)}

    def starts_on_gpu(self, steps: Sequence[Step], input_bytes: int, is_on_gpu: bool) -> bool:
        """Return whether the fastest route, with its transfers, starts on the GPU."""
        if self.transfer is None or not self.allows(steps[0].stage):
            return self.allows(steps[0].stage)
        routes = self.routes(steps, input_bytes, is_on_gpu)
        return min(routes, key=routes.__getitem__)[0]
