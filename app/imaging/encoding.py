"""Encodes finished pixels, in this process or in a helper."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, cast

from app.errors import FourtapError, OutputTooLargeError
from app.helpers.runner import IN_PROCESS, CrashError
from app.imaging.job import Job
from app.imaging.output import Output
from app.imaging.planning import cpu_time, memory
from kernels import parallel
from kernels.device.queue import AnyImage
from kernels.samples import Pixels

# Encoders round an image up to whole blocks.
_BLOCK_MARGIN = 64


def encode(job: Job, output: Output[AnyImage]) -> Iterator[bytes]:
    with job.stopwatch.stage("encode"):
        for piece in _pieces(job, output):
            job.runner.checkpoint()
            yield piece


def _pieces(job: Job, output: Output[AnyImage]) -> Iterator[bytes]:
    options, format = job.spec.options, job.spec.format
    if stream := format.streamer(options):
        yield from stream(job.dispatcher.raster(output.frames[0]), options.compression, output)
        return
    frames = cast(Any, job.dispatcher.on_host(output.frames))
    encode_at = partial(_encode_at, job, cast(Output[Pixels], replace(output, frames=frames)))
    quality = options.quality or format.default_quality
    if options.max_bytes and format.is_lossy(options):
        yield best_within(options.max_bytes, quality, encode_at, options.min_quality)
    else:
        yield encode_at(quality)


def _encode_at(job: Job, output: Output[Pixels], quality: int) -> bytes:
    job.runner.checkpoint()
    options, format = job.spec.options, job.spec.format
    (height, width, _), frames = output.frames[0].shape, len(output.frames)
    padded_pixels = (width + _BLOCK_MARGIN) * (height + _BLOCK_MARGIN)
    memory_limit = memory.encoding_memory_limit(options, padded_pixels, frames)
    runner = IN_PROCESS if format.is_safe_in_process(options) else job.runner
    runner.expect(cpu_time.encoding_seconds(format, width * height, frames, options.effort))
    try:
        with parallel.reserving(format.max_threads):
            return runner.call(memory_limit, format.write, output, options, quality)
    except CrashError as ending:
        raise FourtapError(f"The {format.name} encoder crashed ({ending}).") from None


def best_within(
    max_bytes: int, highest: int, encode_at: Callable[[int], bytes], lowest: int | None = None
) -> bytes:
    """Return the file of the highest quality that fits. This bisects, in eight tries at most.

    If none fits, return the file of the lowest quality, or refuse if no lowest one is given.
    """
    best, fits, too_large, quality = None, min(lowest or 1, highest) - 1, highest + 1, highest
    while too_large - fits > 1:
        file = encode_at(quality)
        if len(file) <= max_bytes:
            best, fits = file, quality
        else:
            too_large = quality
        quality = (fits + too_large) // 2
    if not (best or lowest):
        raise OutputTooLargeError(
            f"Even at quality 1 the output has {len(file):,} bytes, and max_bytes is "
            f"{max_bytes:,}. Ask for a smaller size, or allow more."
        )
    return best or file
