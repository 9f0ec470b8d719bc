"""What a worker thread makes of a task: a description of the response, then its bytes."""

import io
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from time import perf_counter

from app.imaging.pipeline import Pipeline, Task
from app.imaging.stopwatch import Stopwatch
from kernels.errors import DeviceError
from kernels.samples import Pixels

STREAM_ABOVE_BYTES = 4 << 20
"""Of raw pixels. A smaller PNG is sent whole, with its length, so that proxies can retry it."""


@dataclass(frozen=True)
class Head:
    backend: str
    failure: DeviceError | None
    body: bytes | None
    """None if it follows in pieces."""


@dataclass(frozen=True)
class Work:
    pipeline: Pipeline
    task: Task
    stopwatch: Stopwatch
    checkpoint: Callable[[], None]
    queued_at: float
    archive: bool

    def __call__(self) -> Iterator[Head | bytes]:
        self.stopwatch.add("queue", perf_counter() - self.queued_at)
        resized = self.pipeline.render(self.task, self.stopwatch, self.checkpoint)
        first = resized.images[0]
        is_large_png = self.task.options.format == "png" and first.nbytes > STREAM_ABOVE_BYTES
        if is_large_png and not self.archive:
            yield Head(resized.backend, resized.failure, body=None)
            yield from self._encode(first)
        else:
            body = self._archive(resized.images) if self.archive else b"".join(self._encode(first))
            yield Head(resized.backend, resized.failure, body)

    def _encode(self, pixels: Pixels) -> Iterator[bytes]:
        for piece in self.pipeline.encode(self.task, pixels, self.stopwatch):
            self.checkpoint()
            yield piece

    def _archive(self, images: list[Pixels]) -> bytes:
        file = io.BytesIO()
        with zipfile.ZipFile(file, "w", zipfile.ZIP_STORED) as archive:
            for size, pixels in zip(self.task.options.sizes, images, strict=True):
                # ZipInfo's fixed date makes equal requests give equal bytes.
                entry = zipfile.ZipInfo(f"{size}.{self.task.format.extension}")
                entry.external_attr = 0o100644 << 16
                with archive.open(entry, "w") as member:
                    member.writelines(self._encode(pixels))
        return file.getvalue()
