"""Runs the imaging pipeline with no HTTP."""

from functools import cache

from app.imaging.loading import decoding
from app.imaging.loading.input_file import identify
from app.imaging.pipeline import render
from app.parameters import ONE_SIZE
from app.presets import read_options
from app.settings import Settings
from app.startup import open_pipeline


@cache
def pipeline(jpeg_decoder="auto"):
    return open_pipeline(Settings(jpeg_decoder=jpeg_decoder))


def options_of(**parameters):
    if not parameters.keys() & {"width", "height"}:
        parameters.setdefault("scale", 1)
    pairs = [(name, str(value)) for name, value in parameters.items()]
    return read_options(pairs, ONE_SIZE)


def prepare(data, jpeg_decoder="auto", **parameters):
    return pipeline(jpeg_decoder).prepare(pipeline().identify(data), options_of(**parameters))


def pixels_of(data, **parameters):
    """With no size given, the picture keeps its own."""
    job = pipeline().job(prepare(data, **parameters))
    return job.dispatcher.on_host(render(job)[0].frames)[0]


def file_of(data, **parameters):
    return b"".join(pipeline().convert(data, options_of(**parameters)))


def factors(data, jpeg_decoder="auto", **parameters):
    """By how much our JPEG decoder would shrink it, or 0; and by how much the library would."""
    source, need = (
        decoding.open_reader(identify(data)),
        prepare(data, jpeg_decoder, **parameters).hints,
    )
    decoder, window = source.route(need)
    own = window.shrink if decoder == "sequential" else 0
    return own, source.library_route(need, window.is_averaged).window.shrink
