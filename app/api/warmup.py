"""Runs a few tiny jobs at start-up, so that the first real request is as quick as later ones."""

from contextlib import suppress

import numpy as np

from app.errors import FourtapError
from app.helpers.helper_runner import HelperRunner
from app.helpers.pool import HelperPool
from app.imaging.options import Options, Size
from app.imaging.output import Output
from app.imaging.pipeline import Pipeline
from app.imaging.writers.jpeg import write_jpeg

_SOURCE_SHAPE = 288, 384, 3


def warm_up(pipeline: Pipeline, helpers: HelperPool) -> None:
    """Convert a made-up JPEG through the common formats, each output being the next input."""
    pixels = np.random.default_rng(0).integers(96, 160, _SOURCE_SHAPE, np.uint8)
    file, runner = write_jpeg(Output([pixels]), Options(()), 85), HelperRunner(helpers)
    with suppress(FourtapError):  # The settings may rule out a format, or even these sizes.
        for width, format in ((192, "png"), (96, "webp"), (64, "jpeg")):
            file = b"".join(pipeline.convert(file, Options((Size(width),), format=format), runner))
    runner.release()
