"""One request's use of the backends: where its pixels are, and who takes over on a failure."""

import logging
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import TypeVar

import numpy as np

from kernels.balancing import Booking
from kernels.device.queue import DeviceImage, Image, Queue, download
from kernels.errors import DeviceError, DeviceMemoryError
from kernels.jpeg.decode import UnsettledError, decode
from kernels.jpeg.scan import Scan, Window
from kernels.png.encode import DeviceRaster
from kernels.png.write import HostRaster, Raster
from kernels.resample.plan import Plan
from kernels.resample.resize import enqueue
from kernels.routing import Route, Step
from kernels.samples import Pixels
from kernels.selection import Resizer

T = TypeVar("T")

logger = logging.getLogger("fourtap.kernels")


class Run:
    """Pixels stay on the GPU from one stage to the next, until `on_host` is asked for them."""

    def __init__(self, resizer: Resizer, ends_as_png: bool = False) -> None:
        self._resizer, self._gpu = resizer, resizer.gpu
        self._ends_as_png = ends_as_png
        self._has_come_down = False
        self._booking: Booking | None = None
        self.gpu_stages: set[str] = set()
        self.skipped: list[str] = []
        """For each stage that a working GPU left to the CPU: `busy` or `unsettled`."""
        self.failure: DeviceError | None = None
        """Why the GPU handed this work to the CPU, if it did."""

    @property
    def backend(self) -> str:
        """The one that resampled."""
        return "cuda" if "resize" in self.gpu_stages else self._resizer.cpu.name

    @property
    def has_gpu(self) -> bool:
        return self._gpu is not None

    def guarded(self, produce: Callable[[], Iterator[T]]) -> Iterator[T]:
        """Starts again after a failure, and skips what it sent: all backends give the same."""
        sent, may_retry = 0, True
        while True:
            try:
                for item in islice(produce(), sent, None):
                    sent += 1
                    yield item
                self._end_booking()
                return
            except DeviceError as error:
                # Without its traceback, which would keep the device's buffers alive.
                failure = type(error)(str(error))
            finally:
                self._end_booking(is_complete=False)
            self.gpu_stages.clear()
            self._has_come_down = False
            if not (may_retry and isinstance(failure, DeviceMemoryError) and self._made_room()):
                logger.warning("%s takes over from the GPU: %s", self._resizer.cpu.name, failure)
                self._gpu, self.failure = None, failure
                self._resizer.note(failure)
            may_retry = False

    def decode_jpeg(
        self, scan: Scan, window: Window, plans: Callable[[], Sequence[Plan]]
    ) -> Image | None:
        """None if it is left to the CPU. `plans` are those that will resize it."""
        queue = self._gpu and self._queue_for(
            Step.decoding(scan, window.shrink), *self._later(plans())
        )
        if not queue:
            return None
        try:
            if image := decode(queue, scan, window):
                self.gpu_stages.add("decode")
                return image
        except UnsettledError:
            self.skipped.append("unsettled")
        self._end_booking(is_complete=False)
        return None

    def resize(self, image: Image, plans: Sequence[Plan], transposed: bool = False) -> list[Image]:
        self._has_come_down = False
        if queue := self._gpu and self._queue_for(*self._later(plans), image=image):
            source = DeviceImage.of(queue, image)
            self.gpu_stages.add("resize")
            return [enqueue(queue, plan, source, transposed) for plan in plans]
        results = self._resizer.cpu.run(self.on_host([image])[0], plans)
        self._has_come_down = False
        if not self._ends_as_png:
            self._end_booking()
        return [_transpose(result) if transposed else result for result in results]

    def on_host(self, images: Sequence[Image]) -> list[Pixels]:
        """For a step that has no kernel. Results that came down do not go up again."""
        away = [image for image in images if isinstance(image, DeviceImage)]
        self._has_come_down |= bool(away)
        arrived = iter(download(self._gpu.lane(), away) if away and self._gpu else ())
        if away:
            self._end_booking(is_complete=not self._ends_as_png)
        return [next(arrived) if isinstance(image, DeviceImage) else image for image in images]

    def raster(self, image: Image) -> Raster:
        """For writing as PNG."""
        may_go = self._gpu and (isinstance(image, DeviceImage) or not self._has_come_down)
        if may_go and (queue := self._queue_for(Step.encoding(image.nbytes), image=image)):
            return DeviceRaster(queue, image, lambda: self.gpu_stages.add("encode"))
        return HostRaster(self.on_host([image])[0])

    def _later(self, plans: Sequence[Plan]) -> list[Step]:
        resizing = Step.resizing(plans)
        return [resizing, Step.encoding(resizing.result_bytes)][: 1 + self._ends_as_png]

    def _queue_for(self, *steps: Step, image: Image | None = None) -> Queue | None:
        """If the first step belongs on the GPU."""
        router, is_on_gpu = self._resizer.router, isinstance(image, DeviceImage)
        place = 0 if image is None else image.nbytes, is_on_gpu
        if not (self._gpu and router.allows(steps[0].stage)):
            return None
        if router.transfer and not (self._booking or is_on_gpu):
            goes = self._book(steps, router.routes(steps, *place))
        else:  # a job that is booked on the cores stays there
            goes = (not self._booking or self._booking.on_gpu) and router.starts_on_gpu(
                steps, *place
            )
        return self._gpu.lane() if goes else None

    def _book(self, steps: Sequence[Step], routes: dict[Route, float]) -> bool:
        """Whether the GPU gets it."""
        route = min((route for route in routes if route[0]), key=routes.__getitem__)
        size = int(steps[0].work).bit_length() // 2
        kind = steps[0].stage, steps[0].kind, size, len(steps)
        seconds = routes[(False,) * len(steps)] / 1000, routes[route] / 1000
        self._booking = self._resizer.balancer.book(kind, *seconds)
        self.skipped += ["busy"] * sum(route) * self._booking.was_crowded_out
        return self._booking.on_gpu

    def _end_booking(self, is_complete: bool = True) -> None:
        if self._booking:
            self._resizer.balancer.end(self._booking, is_complete)
        self._booking = None

    def _made_room(self) -> bool:
        try:
            if self._gpu:
                self._gpu.free_cached_blocks()
        except DeviceError:
            return False
        return True


def _transpose(image: Pixels) -> Pixels:
    height, width, channels = image.shape
    result = np.empty((width, height, channels), np.uint8)
    band = 64  # rows whose cache lines survive from one column to the next
    # NumPy moves whole pixels quickly only if they fill an integer type.
    unit = "u1" if channels == 3 else f"u{channels}"
    origin, target = image.view(unit), result.view(unit)
    for top in range(0, height, band):
        for lane in range(origin.shape[2]):
            target[:, top : top + band, lane] = origin[top : top + band, :, lane].T
    return result
