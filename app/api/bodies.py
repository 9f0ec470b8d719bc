"""What a worker thread makes of a task: a description of the response, then its bytes."""

import io
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice
from time import perf_counter

from app.imaging.pipeline import encode, render
from app.imaging.steps import Job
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
        images = render(job)
        is_large_png = job.task.options.format == "png" and images[0].nbytes > STREAM_ABOVE_BYTES
        if self.archive:
            yield Head(self._archive(images))
        elif is_large_png and self.may_stream:
            pieces = encode(job, images[0])
            first = list(islice(pieces, 2))  # so that the head can say where encoding runs
            yield Head(body=None)
            yield from chain(first, pieces)
        else:
            yield Head(b"".join(encode(job, images[0])))

    def _archive(self, images: list[Image]) -> bytes:
        file, task = io.BytesIO(), self.job.task
        with zipfile.ZipFile(file, "w", zipfile.ZIP_STORED) as archive:
            for size, pixels in zip(task.options.sizes, images, strict=True):
                # ZipInfo's fixed date makes equal requests give equal bytes.
                entry = zipfile.ZipInfo(f"{size}.{task.format.extension}")
                entry.external_attr = 0o100644 << 16
                with archive.open(entry, "w") as member:
                    member.writelines(encode(self.job, pixels))
        return file.getvalue()
