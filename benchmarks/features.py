"""What animation costs beside libvips, and what `gravity=smart` adds."""

import io
from collections.abc import Sequence
from functools import partial

import numpy as np
from PIL import Image, ImageDraw

from app.imaging.pipeline import Pipeline
from app.parameters import ONE_SIZE, query_pairs, read_options
from app.settings import Settings
from app.startup import open_pipeline
from benchmarks.measure import paired, race, require_alike
from benchmarks.peers import single_threaded_libvips
from benchmarks.report import Section, Target, lead, table
from benchmarks.workloads import Workload, saved
from kernels.samples import Pixels

_WIDTH = 240
_SAVING = {"webp": ".webp[Q=80,keep=none]", "gif": ".gif[effort=1,keep=none]"}


def run_animation(workloads: Sequence[Workload]) -> Section:
    pipeline, pyvips = open_pipeline(Settings()), single_threaded_libvips()
    photo = Image.open(io.BytesIO(workloads[0].data)).convert("RGB").resize((720, 480))

    def theirs(gif: bytes, format: str) -> bytes:
        image = pyvips.Image.thumbnail_buffer(gif, _WIDTH, option_string="n=-1")
        return bytes(image.write_to_buffer(_SAVING[format]))

    rows, leads, growths = [], [], []
    for label, pans in (("A pan over a photograph", True), ("A shape on a still scene", False)):
        short, long = (_film(photo, count, pans) for count in (10, 100))
        for format in _SAVING:
            query = f"animated&width={_WIDTH}&format={format}"
            runners = {
                "fourtap": partial(_convert, pipeline, long, query),
                "libvips": partial(theirs, long, format),
                "short": partial(_convert, pipeline, short, query),
            }
            files = runners["fourtap"](), runners["libvips"]()
            require_alike(f"{label}, {format}", _last_frame(files[0]), _last_frame(files[1]), 8)
            ms = race(runners, rounds=3)
            leads.append(ms["libvips"] / ms["fourtap"])
            growths.append(ms["fourtap"] / ms["short"])
            times = (f"{ms[name]:.0f}" for name in ("fourtap", "libvips"))
            sizes = " / ".join(f"{len(file) / 1000:.0f}" for file in files)
            rows.append([label, format, *times, lead(leads[-1]), sizes])
    return Section(
        table(["100 frames", "To", "fourtap ms", "libvips ms", "Our lead", "Output kB"], rows),
        [
            Target("Animation against libvips, at worst", min(leads), at_least=1),
            Target("Time for ten times the frames, at worst", max(growths), at_most=12),
        ],
    )


def run_smart(workloads: Sequence[Workload]) -> Section:
    pipeline, rows, worst = open_pipeline(Settings()), [], 0.0
    for file, data in {each.file: each.data for each in workloads}.items():
        central, smart = (
            partial(_convert, pipeline, data, f"width=256&height=256&fit=cover&gravity={gravity}")
            for gravity in ("center", "smart")
        )
        ms, added = paired(central, smart, rounds=60)
        worst = max(worst, added)
        rows.append([f"`{file}`", f"{ms:.1f}", f"{added:.1f}"])
    return Section(
        table(["To a 256 px square", "`center` ms", "`smart` adds"], rows),
        [Target("Time that `gravity=smart` adds, at worst", 1000 * worst, None, 3000, " \u00b5s")],
    )


def _convert(pipeline: Pipeline, data: bytes, query: str) -> bytes:
    return b"".join(pipeline.convert(data, read_options(query_pairs(query), ONE_SIZE)))


def _film(photo: Image.Image, count: int, pans: bool) -> bytes:
    """480x270, in one palette."""
    scene, frames = photo.quantize(255), []
    for step in range(count):
        left, top = (2 * step, step) if pans else (0, 0)
        frames.append(scene.crop((left, top, left + 480, top + 270)))
        ImageDraw.Draw(frames[-1]).circle((40 + 4 * step, 60 + step), 30, fill=0)
    return saved(frames[0], "GIF", save_all=True, append_images=frames[1:], duration=40, loop=0)


def _last_frame(file: bytes) -> Pixels:
    image = Image.open(io.BytesIO(file))
    image.seek(99)
    return np.asarray(image.convert("RGB"))
