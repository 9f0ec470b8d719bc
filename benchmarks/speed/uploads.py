"""Every other kind of upload, made from the folder's photographs, beside libvips."""

import io
import statistics
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pillow_heif
import psutil
from PIL import Image

from benchmarks.report import Section, Target, lead, table
from benchmarks.speed.whole_requests import compare
from benchmarks.workloads import Workload
from harness.server import post, serving
from harness.synthetic import saved

_TINY_REQUESTS = 3000


def run(workloads: Sequence[Workload]) -> Section:
    rows, targets = [], []
    for workload, goal in kinds(workloads):
        ours, theirs = compare(workload, ("fourtap", "libvips"), rounds=5).values()
        ratio = ours.rate / theirs.rate
        rows.append([workload.label, f"{ours.rate:.1f}", f"{theirs.rate:.1f}", lead(ratio)])
        targets.append(Target(f"{workload.label}, against libvips", ratio, goal))
    mean = statistics.geometric_mean(target.measured for target in targets)
    rows.append(["The geometric mean", "", "", lead(mean)])
    targets.append(Target("The geometric mean of those", mean, 1.7))
    markdown = table(["Requests a second", "fourtap", "libvips", "Our lead"], rows)
    return Section(f"{markdown}\n\n{_tiny(workloads)}", targets)


def kinds(workloads: Sequence[Workload]) -> Iterator[tuple[Workload, float]]:
    """With the lead that each should have."""
    large, two = _photograph(workloads, -1), extended(_photograph(workloads, 0), 1600, 1200)
    sixteen, eight = extended(large, 4608, 3456), extended(large, 3264, 2448)
    pillow_heif.register_heif_opener()
    tiled: dict[str, Any] = {"tile_size": 512, "quality": 50, "enc_params": {"preset": "ultrafast"}}

    def case(
        label: str, image: Image.Image, format: str, width: int, query: str = "", **options: object
    ) -> Workload:
        options = {"quality": 90 if format == "JPEG" else 80} | options
        if format == "TIFF":
            del options["quality"]
        return Workload(f"{label} to {width} px", "", saved(image, format, **options), width, query)

    crop = "&crop=101,53,3001,2003"
    yield case("16 MP JPEG, cropped off the grid,", sixteen, "JPEG", 320, crop), 2
    yield case("8 MP JPEG, `bilinear`,", eight, "JPEG", 400, "&method=bilinear"), 1.5
    yield case("8 MP JPEG, as JPEG,", eight, "JPEG", 3000, "&format=jpeg"), 1.8
    yield case("16 MP progressive JPEG", sixteen, "JPEG", 320, progressive=True), 2
    yield case("2 MP progressive JPEG", two, "JPEG", 400, progressive=True), 1.5
    yield case("16 MP WebP", sixteen, "WEBP", 320), 1
    yield case("2 MP WebP", two, "WEBP", 400), 1.2
    yield case("12 MP tiled HEIC", extended(large, 4032, 3024), "HEIF", 400, **tiled), 1.6
    yield case("16 MP raw TIFF", sixteen, "TIFF", 320), 1.2
    yield (
        case("16 MP LZW TIFF", sixteen, "TIFF", 320, compression="tiff_lzw", tiffinfo={317: 2}),
        1.2,
    )
    yield case("2 MP GIF", two, "GIF", 400), 1.4
    yield case("2 MP AVIF", two, "AVIF", 400, quality=60, speed=8), 2
    yield case("640 px JPEG", two.resize((640, 480), Image.Resampling.LANCZOS), "JPEG", 200), 2.5


def extended(photo: Image.Image, width: int, height: int) -> Image.Image:
    """Mirrored or cut to that size, as scaling would soften or sharpen it."""
    margins = (0, max(height - photo.height, 0)), (0, max(width - photo.width, 0)), (0, 0)
    return Image.fromarray(np.pad(np.asarray(photo), margins, "symmetric")[:height, :width])


def _photograph(workloads: Sequence[Workload], index: int) -> Image.Image:
    jpegs = [each for each in workloads if "JPEG" in each.label]
    return Image.open(io.BytesIO(jpegs[index].data)).convert("RGB")


def _tiny(workloads: Sequence[Workload]) -> str:
    file = saved(_photograph(workloads, 0).resize((64, 64)), "JPEG")
    with serving() as server, server.connect() as connection:
        process = psutil.Process(server.process.pid)
        post(connection, "/resize?width=32", file)
        before = sum(process.cpu_times()[:2])
        for _ in range(_TINY_REQUESTS):
            post(connection, "/resize?width=32", file)
        ms = (sum(process.cpu_times()[:2]) - before) / _TINY_REQUESTS * 1000
    return f"A 64 px JPEG to 32 px costs the server {ms:.2f} ms of CPU."
