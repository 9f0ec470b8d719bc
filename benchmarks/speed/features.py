"""What `gravity=smart`, `trim` and imgproxy's URLs add to a request."""

import io
from collections.abc import Sequence
from contextlib import closing
from functools import partial
from http.client import HTTPConnection
from pathlib import Path

import numpy as np
from PIL import Image

from app.imaging.pipeline import Pipeline
from app.parameters import ONE_SIZE, query_pairs
from app.presets import read_options
from app.settings import Settings
from app.startup import open_pipeline
from benchmarks.measure import paired
from benchmarks.report import Section, Target, table
from benchmarks.workloads import Workload
from harness.server import serving
from harness.synthetic import saved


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


def run_trim(workloads: Sequence[Workload]) -> Section:
    pipeline, rows, ratios = open_pipeline(Settings()), [], []
    for file, data in {each.file: each.data for each in workloads}.items():
        bordered = _on_white(data)
        plain, trimmed = (
            partial(convert, pipeline, bordered, f"width=640{more}") for more in ("", "&trim=10")
        )
        ms, added = paired(plain, trimmed, rounds=10)
        ratios.append(1 + added / ms)
        rows.append([f"`{file}`", f"{ms:.1f}", f"{ratios[-1]:.2f}x"])
    return Section(
        table(["With a white border, to 640 px", "Without `trim`, ms", "With it"], rows),
        [Target("Time with `trim`, at worst", max(ratios), at_most=2)],
    )


def _on_white(file: bytes) -> bytes:
    image = Image.open(io.BytesIO(file))
    border = (image.height // 10,), (image.width // 10,), (0,)
    pixels = np.pad(np.asarray(image.convert("RGB")), border, constant_values=255)
    return saved(pixels, image.format or "PNG")


def run_imgproxy(folder: Path, workloads: Sequence[Workload]) -> Section:
    link = "width=300&height=200&fit=cover&method=lanczos&format=jpeg&quality=80"
    link += "&compression=small&metadata=copyright"
    rows, shares = [], []
    with (
        serving(source=folder.resolve(), imgproxy_path="/imgproxy") as server,
        closing(HTTPConnection("127.0.0.1", server.port)) as connection,
    ):

        def get(path: str) -> None:
            connection.request("GET", path)
            response = connection.getresponse()
            if not response.read().startswith(b"\xff\xd8"):
                raise RuntimeError(f"{path} gave {response.status}")

        for file in dict.fromkeys(each.file for each in workloads):
            paths = f"/images/{file}?{link}", f"/imgproxy/_/rs:fill:300:200/plain/{file}@jpg"
            ms, added = paired(partial(get, paths[0]), partial(get, paths[1]), rounds=40)
            shares.append(100 * added / ms)
            rows.append([f"`{file}`", f"{ms:.1f}", f"{shares[-1]:+.1f}%"])
    return Section(
        table(["To a 300x200 JPEG", "Our link, ms", "imgproxy's URL adds"], rows),
        [Target("Time that imgproxy's URL adds, at worst", max(shares), None, 5, "%")],
    )


def convert(pipeline: Pipeline, data: bytes, query: str) -> bytes:
    return b"".join(pipeline.convert(data, read_options(query_pairs(query), ONE_SIZE)))
