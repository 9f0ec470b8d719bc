"""Our PNG writer beside Pillow's default, on the pixels that each workload produces."""

import io
from collections.abc import Sequence
from functools import partial
from statistics import geometric_mean

import numpy as np
from PIL import Image

from app.imaging.images import as_image
from app.imaging.loading.input_file import identify
from app.imaging.options import Options, Size
from app.imaging.pipeline import render
from app.imaging.writers.png import stream_png
from app.settings import Settings
from app.startup import open_pipeline
from benchmarks.measure import race, require_alike
from benchmarks.report import Section, Target, table
from benchmarks.workloads import Workload
from harness.synthetic import saved
from kernels.png.write import HostRaster
from kernels.samples import Pixels


def run(workloads: Sequence[Workload]) -> Section:
    pipeline = open_pipeline(Settings())
    rows, fast, small, small_time = [], [], [], []
    for workload in workloads:
        spec = pipeline.prepare(identify(workload.data), Options((Size(workload.width),)))
        job = pipeline.job(spec)
        (pixels,) = job.dispatcher.on_host(render(job)[0].frames)
        writers = {name: partial(_write, pixels, name) for name in ("Pillow", "fast", "small")}
        sizes = {}
        for name, write in writers.items():
            sizes[name] = len(png := write())
            require_alike(name, np.atleast_3d(np.asarray(Image.open(io.BytesIO(png)))), pixels, 0)
        ms = race(writers, 5)
        fast.append(sizes["fast"] / sizes["Pillow"])
        small.append(sizes["small"] / sizes["Pillow"])
        small_time.append(ms["small"] / ms["Pillow"])
        cells = (f"{ms[name]:.1f} ms, {sizes[name] / sizes['Pillow']:.2f}x" for name in writers)
        rows.append([workload.label, *cells])
    return Section(
        table(["Output of", "Pillow's default", "`fast`", "`small`"], rows),
        [
            Target("PNG size with `fast`, against Pillow", geometric_mean(fast), at_most=1.04),
            Target("PNG size with `small`", geometric_mean(small), at_most=1.02),
            Target("PNG time with `small`", geometric_mean(small_time), at_most=0.5),
        ],
    )


def _write(pixels: Pixels, writer: str) -> bytes:
    if writer != "Pillow":
        return b"".join(stream_png(HostRaster(pixels), writer))
    return saved(as_image(pixels), "PNG")
