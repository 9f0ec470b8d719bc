"""Runs the imaging pipeline with no HTTP."""

from functools import cache

from app.imaging.stopwatch import Stopwatch
from app.parameters import ONE_SIZE, read_options
from app.settings import Settings
from app.startup import open_pipeline


@cache
def pipeline():
    return open_pipeline(Settings())


def prepare(data, **parameters):
    if not parameters.keys() & {"width", "height"}:
        parameters.setdefault("scale", 1)
    pairs = [(name, str(value)) for name, value in parameters.items()]
    return pipeline().prepare(data, read_options(pairs, ONE_SIZE))


def pixels_of(data, **parameters):
    """With no size given, the picture keeps its own."""
    return pipeline().render(prepare(data, **parameters), Stopwatch()).images[0]


def file_of(data, **parameters):
    task = prepare(data, **parameters)
    return b"".join(pipeline().encode(task, pixels_of(data, **parameters), Stopwatch()))
