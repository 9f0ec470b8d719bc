"""What `gravity=smart` adds to a request."""

from collections.abc import Sequence
from functools import partial

from app.imaging.pipeline import Pipeline
from app.parameters import ONE_SIZE, query_pairs
from app.presets import read_options
from app.settings import Settings
from app.startup import open_pipeline
from benchmarks.measure import paired
from benchmarks.report import Section, Target, table
from benchmarks.workloads import Workload


def run_smart(workloads: Sequence[Workload]) -> Section:
    pipeline, rows, worst = open_pipeline(Settings()), [], 0.0
    for file, data in {each.file: each.data for each in workloads}.items():
        central, smart = (
            partial(convert, pipeline, data, f"width=256&height=256&fit=cover&gravity={gravity}")
            for gravity in ("center", "smart")
        )
        ms, added = paired(central, smart, rounds=60)
        worst = max(worst, added)
        rows.append([f"`{file}`", f"{ms:.1f}", f"{added:.1f}"])
    return Section(
        table(["To a 256 px square", "`center` ms", "`smart` adds"], rows),
        [Target("Time that `gravity=smart` adds, at worst", 1000 * worst, None, 3000, " \u00b5s")],
    )


def convert(pipeline: Pipeline, data: bytes, query: str) -> bytes:
    return b"".join(pipeline.convert(data, read_options(query_pairs(query), ONE_SIZE)))
