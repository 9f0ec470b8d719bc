"""What a helper adds to a request, beside the same work in the service's own process."""

import io
import os
from functools import partial

import pillow_heif
from PIL import Image

from app.helpers.helper_runner import HelperRunner
from app.helpers.pool import HelperPool
from app.helpers.runner import IN_PROCESS, Runner
from app.imaging.options import Options
from app.imaging.pipeline import Pipeline
from app.parameters import ONE_SIZE
from app.presets import read_options
from app.settings import Settings
from app.startup import helper_config, open_pipeline
from benchmarks.measure import on_cores, paired
from benchmarks.report import Section, Target, table
from harness.synthetic import made_up, saved

_MAX_MS, _MAX_SHARE = 2, 0.1
_CASES = (
    *((name, (64, 64), "png") for name in ("WEBP", "GIF")),
    *((name, (1600, 1200), "png") for name in ("WEBP", "GIF", "AVIF", "HEIF", "TIFF")),
    ("WEBP", (4000, 3000), "png"),
    *(("JPEG", (1600, 1200), format) for format in ("webp", "avif")),
)


def run() -> Section:
    # A shared machine's cores differ by more than what is measured here.
    with on_cores([min(os.sched_getaffinity(0))]):
        return _compare()


def _compare() -> Section:
    pillow_heif.register_heif_opener()
    settings = Settings()
    pipeline, budget = open_pipeline(settings), settings.memory_budget_bytes
    helpers = HelperPool(helper_config(settings, budget))
    rows, worst = [], 0.0
    for name, size, format in _CASES:
        picture = Image.open(io.BytesIO(made_up(*size, "BMP")))
        data = saved(
            picture, name, compression="tiff_lzw", speed=9, enc_params={"preset": "ultrafast"}
        )
        options = read_options([("width", "320"), ("format", format)], ONE_SIZE)
        convert = partial(_convert, pipeline, data, options)
        here, helped = partial(convert, IN_PROCESS), partial(convert, HelperRunner(helpers))
        if here() != helped():
            raise RuntimeError(f"a helper changed the result of {name} to {format}")
        ms, added = paired(here, helped, 41)
        worst = max(worst, added / max(_MAX_MS, _MAX_SHARE * ms))
        rows.append(["{}x{} {} to {}".format(*size, name, format), f"{ms:.1f}", f"{added:+.1f}"])
    helpers.close()
    return Section(
        table(["To 320 px", "In the process, ms", "A helper adds"], rows),
        [Target("A helper's cost at worst, of 2 ms or a tenth", 100 * worst, None, 100, "%")],
    )


def _convert(pipeline: Pipeline, data: bytes, options: Options, runner: Runner) -> bytes:
    result = b"".join(pipeline.convert(data, options, runner))
    runner.release()
    return result
