"""Produces the body of a job's response. This runs on a worker thread."""

import io
import zipfile
from collections.abc import Iterator
from itertools import chain, islice
from time import perf_counter

from app.imaging.encoding import encode
from app.imaging.job import Job
from app.imaging.output import Output
from app.imaging.pipeline import render
from kernels.device.queue import AnyImage

STREAM_ABOVE_BYTES = 4 << 20
"""A PNG of fewer raw bytes is sent whole, with its length, so that proxies can retry it."""


def produce_body(
    job: Job, queued_at: float, as_archive: bool, may_stream: bool
) -> Iterator[bytes | None]:
    """Yield the whole body. For a streamed body, yield None and then the pieces."""
    job.stopwatch.add("queue", perf_counter() - queued_at - job.stopwatch.seconds().get("queue", 0))
    return job.dispatcher.with_fallback(lambda: _produce(job, as_archive, may_stream))


def _produce(job: Job, as_archive: bool, may_stream: bool) -> Iterator[bytes | None]:
    outputs = render(job)
    is_large = outputs[0].frames[0].nbytes > STREAM_ABOVE_BYTES
    if as_archive:
        yield _archive(job, outputs)
    elif is_large and may_stream and job.spec.is_streamable:
        pieces = encode(job, outputs[0])
        first = list(islice(pieces, 2))  # The headers can then say where encoding runs.
        yield from chain([None], first, pieces)
    else:
        yield b"".join(encode(job, outputs[0]))


def _archive(job: Job, outputs: list[Output[AnyImage]]) -> bytes:
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_STORED) as archive:
        for size, output in zip(job.spec.options.sizes, outputs, strict=True):
            # ZipInfo's fixed date makes equal requests give equal bytes.
            entry = zipfile.ZipInfo(f"{size}{job.spec.format.suffixes[0]}")
            entry.external_attr = 0o100644 << 16
            with archive.open(entry, "w") as member:
                member.writelines(encode(job, output))
    return file.getvalue()
