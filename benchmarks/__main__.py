"""Runs every benchmark, and rewrites the figures in docs/performance.md."""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path

import pyvips

from app import allocator
from app.settings import Settings
from benchmarks import report, workloads
from benchmarks.speed import (
    features,
    gpu,
    helpers,
    jpeg_decoding,
    one_client,
    outputs,
    png_sizes,
    resampling,
    scaling,
    site,
    sizes,
    thumbor,
    uploads,
    whole_requests,
)
from kernels.dispatch.selection import Backends

_PACKAGES = ("fourtap", "pillow", "opencv-python-headless", "cykooz.resizer", "fastapi", "uvicorn")


def main() -> None:
    allocator.reuse_buffers(Settings().memory_budget_bytes)  # as the service does
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("photos", type=Path, help="a folder of JPEG and PNG files")
    parser.add_argument("--only", action="append", help=report.ONLY_HELP)
    arguments = parser.parse_args()
    if not arguments.photos.is_dir() or not (found := workloads.find(arguments.photos)):
        parser.error(f"{arguments.photos} is not a folder with JPEG or PNG files; set PHOTOS")
    chart = report.DOCS / "performance.svg"
    runners: dict[str, Callable[[], report.Section]] = {
        "site": partial(site.run, found),
        "requests": partial(whole_requests.run, found, chart),
        "one-client": partial(one_client.run, found),
        "small-jpeg": partial(sizes.run_jpeg, arguments.photos),
        "formats": partial(sizes.run_formats, arguments.photos),
        "uploads": partial(uploads.run, found),
        "variations": lambda: whole_requests.run_variations(workloads.variations(found)),
        "jpeg": partial(jpeg_decoding.run, arguments.photos),
        "png": partial(png_sizes.run, found),
        "resampling": resampling.run,
        "animation": partial(outputs.run_animation, found),
        "palettes": partial(outputs.run_palettes, found),
        "smart": partial(features.run_smart, found),
        "trim": partial(features.run_trim, found),
        "imgproxy": partial(features.run_imgproxy, arguments.photos, found),
        "thumbor": partial(thumbor.run, found),
        "scaling": partial(scaling.run, found),
        "helpers": helpers.run,
        "simulated": partial(gpu.run_simulated, arguments.photos, found),
        "gpu": gpu.run,
    }
    if not set(arguments.only or ()) <= runners.keys():
        parser.error(f"--only takes one of {', '.join(runners)}")
    backend = Backends().backend
    libvips = ".".join(str(pyvips.version(part)) for part in range(3))
    setting = (
        f"{report.machine(*_PACKAGES)} libvips is {libvips}. fourtap ran on the "
        f"{backend.name} backend ({backend.detail})."
    )
    report.run_sections(runners, arguments.only, "performance.md", setting)


if __name__ == "__main__":
    main()
