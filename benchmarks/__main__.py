"""Runs every benchmark, and rewrites the figures in docs/performance.md."""

import argparse
from functools import partial
from pathlib import Path

import pyvips

from app.imaging.formats import png_fast
from benchmarks import gpu, png_sizes, report, resampling, scaling, whole_requests, workloads
from benchmarks.server import ROOT
from kernels.selection import Resizer

_PAGE = ROOT / "docs" / "performance.md"
_PACKAGES = ("fourtap", "pillow", "opencv-python-headless", "cykooz.resizer", "fastapi", "uvicorn")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("photos", type=Path, help="a folder of JPEG and PNG files")
    parser.add_argument("--only", help="print one section and leave the page alone")
    arguments = parser.parse_args()
    if not arguments.photos.is_dir() or not (found := workloads.find(arguments.photos)):
        parser.error(f"{arguments.photos} is not a folder with JPEG or PNG files")
    chart = Path("/dev/null") if arguments.only else _PAGE.with_name("performance.svg")
    runners = {
        "requests": partial(whole_requests.run, found, chart),
        "png": partial(png_sizes.run, found),
        "resampling": resampling.run,
        "scaling": partial(scaling.run, found),
        "gpu": gpu.run,
    }
    if arguments.only not in (None, *runners):
        parser.error(f"--only takes one of {', '.join(runners)}")

    sections = {}
    for name in [arguments.only] if arguments.only else runners:
        sections[name] = runners[name]()  # type: ignore[operator]
        print(sections[name].markdown, end="\n\n", flush=True)
    targets = report.targets_table(sections.values())
    print(targets)
    if not arguments.only:
        backend = Resizer().backend
        libvips = ".".join(str(pyvips.version(part)) for part in range(3))
        machine = (
            f"{report.machine(*_PACKAGES)} libvips is {libvips}. fourtap ran on the "
            f"{backend.name} backend ({backend.detail}), and decoded PNG with {png_fast.DECODER}."
        )
        blocks = {name: section.markdown for name, section in sections.items()}
        report.publish(_PAGE, {"machine": machine, "targets": targets, **blocks})


if __name__ == "__main__":
    main()
