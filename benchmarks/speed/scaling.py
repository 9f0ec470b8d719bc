"""How time and memory grow: with several sizes, with ten times the pixels, and at 200 MP."""

import io
import zipfile
from collections.abc import Sequence
from functools import partial

from PIL import Image

from app import allocator
from benchmarks.measure import race
from benchmarks.report import Section, Target, table
from benchmarks.workloads import Workload
from harness.server import post, serving
from harness.synthetic import made_up
from kernels.parallel import THREAD_BYTES

_WIDTHS = (160, 320, 640, 1280)
_SMALL, _TENFOLD, _PHONE = (2000, 1500), (6325, 4743), (16320, 12240)
# Under a larger budget, the buffers that an idle service keeps would hide a small job's memory.
_BUDGET_BYTES = 320 << 20


def run(workloads: Sequence[Workload]) -> Section:
    rows, targets = [], []
    jpegs = [workload for workload in workloads if "JPEG" in workload.label]
    if jpegs:
        together, apart = _many(jpegs[-1].data)
        label = f"`{jpegs[-1].file}` to {', '.join(map(str, _WIDTHS))} px"
        rows.append([f"{label}, one request each", f"{apart:.0f}", "", ""])
        rows.append(["The same through /resize/many", f"{together:.0f}", "", ""])
        targets.append(
            Target("Four sizes at once, against four requests", together / apart, None, 0.5)
        )

    def measure(
        size: tuple[int, int], format: str, query: str, threads: int = 1
    ) -> tuple[float, float, float]:
        ms, peak, above = _time_and_memory(made_up(*size, format), query, threads)
        label = f"{size[0] * size[1] / 1e6:.0f} MP {format}, `{query}`"
        label += f", {threads} threads" if threads > 1 else ""
        rows.append([label, f"{ms:.0f}", f"{peak:.0f}", f"{above:.0f}"])
        return ms, peak, above

    _, peak, _ = measure(_PHONE, "JPEG", "width=320")
    targets.append(Target("Peak memory, 200 MP JPEG to 320 px", peak, at_most=150, unit=" MB"))
    added = measure(_PHONE, "JPEG", "width=320", threads=2)[1] - peak
    targets.append(
        Target("What a second thread adds to it", added, None, THREAD_BYTES / 1e6, " MB")
    )
    for format in ("JPEG", "PNG"):
        small, large = (measure(size, format, "scale=0.5") for size in (_SMALL, _TENFOLD))
        targets.append(
            Target(f"Ten times the pixels, {format}: time", large[0] / small[0], None, 12)
        )
        targets.append(
            Target(f"Ten times the pixels, {format}: memory", large[2] / small[2], None, 12)
        )
    return Section(table(["Request", "ms", "Peak MB", "MB for the request"], rows), targets)


def _many(data: bytes) -> tuple[float, float]:
    with serving() as server, server.connect() as connection:
        sizes = ",".join(f"{width}x" for width in _WIDTHS)
        together = partial(post, connection, f"/resize/many?sizes={sizes}", data)
        archive = zipfile.ZipFile(io.BytesIO(together()))
        widths = tuple(Image.open(archive.open(name)).width for name in archive.namelist())
        if widths != _WIDTHS:
            raise RuntimeError(f"/resize/many gave the widths {widths}")

        def apart() -> None:
            for width in _WIDTHS:
                post(connection, f"/resize?width={width}", data)

        ms = race({"together": together, "apart": apart}, 9)
    return ms["together"], ms["apart"]


def _time_and_memory(data: bytes, query: str, threads: int) -> tuple[float, float, float]:
    with (
        serving(concurrency=threads, memory_budget_bytes=_BUDGET_BYTES) as server,
        server.connect() as connection,
    ):
        idle = server.memory() - allocator.kept_bytes(_BUDGET_BYTES)
        ms = race({"": partial(post, connection, f"/resize?{query}", data)}, 7)[""]
        peak = server.memory("VmHWM")
    return ms, peak / 1e6, (peak - idle) / 1e6
