"""What a worker thread makes of a task: a description of the response, then its bytes."""

import io
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice
from time import perf_counter

from app.imaging.output import Output
from app.imaging.pipeline import encode, render
from app.imaging.steps import Job
from app.imaging.writers import streams
from kernels.device.queue import Image

STREAM_ABOVE_BYTES = 4 << 20
"""Of raw pixels. A smaller PNG is sent whole, with its length, so that proxies can retry it."""


@dataclass(frozen=True)
class Head:
    body: bytes | None
    """None if it follows in pieces."""


@dataclass(frozen=True)
class Work:
    job: Job
    queued_at: float
    archive: bool
    may_stream: bool

    def __call__(self) -> Iterator[Head | bytes]:
        self.job.stopwatch.add("queue", perf_counter() - self.queued_at)
        return self.job.run.guarded(self._produce)

    def _produce(self) -> Iterator[Head | bytes]:
        job = self.job
        outputs = render(job)
        is_large_png = (
            streams(job.task.options) and outputs[0].frames[0].nbytes > STREAM_ABOVE_BYTES
        )
        if self.archive:
            yield Head(self._archive(outputs))
        elif is_large_png and self.may_stream:
            pieces = encode(job, outputs[0])
            first = list(islice(pieces, 2))  # so that the head can say where encoding runs
            yield Head(body=None)
            yield from chain(first, pieces)
        else:
            yield Head(b"".join(encode(job, outputs[0])))

    def _archive(self, outputs: list[Output[Image]]) -> bytes:
        file, task = io.BytesIO(), self.job.task
        with zipfile.ZipFile(file, "w", zipfile.ZIP_STORED) as archive:
            for size, output in zip(task.options.sizes, outputs, strict=True):
                # ZipInfo's fixed date makes equal requests give equal bytes.
                entry = zipfile.ZipInfo(f"{size}.{task.format.extension}")
                entry.external_attr = 0o100644 << 16
                with archive.open(entry, "w") as member:
                    member.writelines(encode(self.job, output))
        return file.getvalue()
