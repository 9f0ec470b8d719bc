"""What a worker thread makes of a task: a description of the response, then its bytes."""

import io
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from time import perf_counter

from app.imaging.pipeline import encode, render
from app.imaging.steps import Job
from kernels.samples import Pixels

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
        job = self.job
        job.stopwatch.add("queue", perf_counter() - self.queued_at)
        images = render(job)
        is_large_png = job.task.options.format == "png" and images[0].nbytes > STREAM_ABOVE_BYTES
        if self.archive:
            yield Head(self._archive(images))
        elif is_large_png and self.may_stream:
            yield Head(body=None)
            yield from encode(job, images[0])
        else:
            yield Head(b"".join(encode(job, images[0])))

    def _archive(self, images: list[Pixels]) -> bytes:
        file, task = io.BytesIO(), self.job.task
        with zipfile.ZipFile(file, "w", zipfile.ZIP_STORED) as archive:
            for size, pixels in zip(task.options.sizes, images, strict=True):
                # ZipInfo's fixed date makes equal requests give equal bytes.
                entry = zipfile.ZipInfo(f"{size}.{task.format.extension}")
                entry.external_attr = 0o100644 << 16
                with archive.open(entry, "w") as member:
                    member.writelines(encode(self.job, pixels))
        return file.getvalue()
