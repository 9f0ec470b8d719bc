"""Runs the stages of one job on the GPU or the CPU, and falls back if the GPU fails."""

import logging
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import TypeVar

from kernels.colour import convert
from kernels.colour.tables import ColourTables
from kernels.device.queue import AnyImage, DeviceImage, Queue, download
from kernels.dispatch.routing import SKIP_REASONS, Step
from kernels.dispatch.selection import Backends
from kernels.errors import DeviceError, DeviceMemoryError
from kernels.jpeg.decode import UnsettledError, decode
from kernels.jpeg.scan import Scan, Window
from kernels.png.encode import DeviceRaster
from kernels.png.write import HostRaster, Raster
from kernels.resample.plan import Plan
from kernels.resample.resize import enqueue
from kernels.samples import Pixels
from kernels.transposition import transpose

T = TypeVar("T")

logger = logging.getLogger("fourtap.kernels")


class Dispatcher:
    """Runs one job's stages. Pixels stay on the GPU between stages, until `on_host` is called."""

    def __init__(self, backends: Backends, is_tiny: bool = False) -> None:
        """A tiny job runs on the event loop, which must not wait for a GPU."""
        self._backends, self._gpu, self._is_tiny = backends, backends.gpu, is_tiny
        self._was_downloaded = self._holds_gpu = False
        self.gpu_stages: set[str] = set()
        self.skipped: dict[str, str] = {}
        """The stages that a working GPU left to the CPU, and why."""
        self.failure: DeviceError | None = None
        """Why the GPU handed this work to the CPU, if it did."""

    @property
    def backend(self) -> str:
        """The name of the backend that resampled."""
        return "cuda" if "resize" in self.gpu_stages else self._backends.cpu.name

    @property
    def skip_reason(self) -> str | None:
        return min(self.skipped.values(), key=SKIP_REASONS.index, default=None)

    @property
    def always_uses_gpu(self) -> bool:
        return self._gpu is not None and self._backends.always_uses_gpu

    def with_fallback(self, produce: Callable[[], Iterator[T]]) -> Iterator[T]:
        """Run `produce`, and again after a GPU failure.

        All backends agree, so sent items are skipped.
        """
        sent, may_retry = 0, True
        while True:
            try:
                for item in islice(produce(), sent, None):
                    sent += 1
                    yield item
                return
            except DeviceError as error:
                # The traceback is dropped, as it would keep the device's buffers alive.
                failure = type(error)(str(error))
            finally:
                self._leave_gpu()
            self.gpu_stages.clear()
            self.skipped.clear()
            self._was_downloaded = False
            if not (may_retry and isinstance(failure, DeviceMemoryError) and self._made_room()):
                logger.warning("%s takes over from the GPU: %s", self._backends.cpu.name, failure)
                self._gpu, self.failure = None, failure
                self._backends.note(failure)
            may_retry = False

    def decode_jpeg(self, scan: Scan, window: Window) -> AnyImage | None:
        """Decode on the GPU, or return None for the CPU."""
        if not (queue := self._gpu and self._queue_for(Step.decoding(scan, window.shrink))):
            return None
        try:
            if image := decode(queue, scan, window):
                self.gpu_stages.add("decode")
                return image
        except UnsettledError:
            self.skipped["decode"] = "unsettled"
        self._leave_gpu()
        return None

    def resize(
        self, image: AnyImage, plans: Sequence[Plan], transposed: bool = False
    ) -> list[AnyImage]:
        self._was_downloaded = False
        if queue := self._gpu and self._queue_for(Step.resizing(plans), image):
            source = DeviceImage.of(queue, image)
            self.gpu_stages.add("resize")
            return [enqueue(queue, plan, source, transposed) for plan in plans]
        results = self._backends.cpu.run(self.on_host([image])[0], plans)
        self._was_downloaded = False
        return [transpose(result) if transposed else result for result in results]

    def convert_colour(self, image: AnyImage, tables: ColourTables) -> AnyImage:
        """Convert the image where it is, as a transfer would cost more than the conversion."""
        if self._gpu and (isinstance(image, DeviceImage) or self.always_uses_gpu):
            queue = self._gpu.queue()
            return convert.enqueue(queue, tables, DeviceImage.of(queue, image))
        return convert.converted(tables, self.on_host([image])[0])

    def on_host(self, images: Sequence[AnyImage]) -> list[Pixels]:
        """Download images for a step that has no kernel.

        They are not uploaded again for encoding.
        """
        arrays = self.peek(images)
        if any(isinstance(image, DeviceImage) for image in images):
            self._was_downloaded = True
            self._leave_gpu()
        return arrays

    def peek(self, images: Sequence[AnyImage]) -> list[Pixels]:
        """Return images on the host, with one wait at most, while the job stays where it is."""
        away = [image for image in images if isinstance(image, DeviceImage)]
        arrived = iter(download(self._gpu.queue(), away) if away and self._gpu else ())
        return [next(arrived) if isinstance(image, DeviceImage) else image for image in images]

    def raster(self, image: AnyImage) -> Raster:
        """Return the image in the form that the PNG writer takes, on the GPU or on the host."""
        may_go = self._gpu and (isinstance(image, DeviceImage) or not self._was_downloaded)
        if may_go and (queue := self._queue_for(Step.encoding(image.nbytes), image)):
            return DeviceRaster(queue, image, lambda: self.gpu_stages.add("encode"))
        return HostRaster(self.on_host([image])[0])

    def _queue_for(self, step: Step, image: AnyImage | None = None) -> Queue | None:
        """Return the GPU's queue if the step should run there. Pixels that are there stay there."""
        report = self._backends.reports.get(step.stage)
        if not self._gpu or report is None or report.flaw:
            return None
        if not (self.always_uses_gpu or isinstance(image, DeviceImage)):
            reason = "small" if self._is_tiny else report.reason_to_skip(step)
            if reason or not self._enter_gpu():
                self.skipped[step.stage] = reason or "busy"
                return None
        return self._gpu.queue()

    def _enter_gpu(self) -> bool:
        self._holds_gpu = self._holds_gpu or self._backends.gpu_places.acquire(blocking=False)
        return self._holds_gpu

    def _leave_gpu(self) -> None:
        if self._holds_gpu:
            self._holds_gpu = False
            self._backends.gpu_places.release()

    def _made_room(self) -> bool:
        try:
            if self._gpu:
                self._gpu.free_cached_blocks()
        except DeviceError:
            return False
        return True
