"""Runs the stages of one job on the GPU or the CPU, and falls back if the GPU fails."""

import logging
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import TypeVar

from kernels.colour import convert
from kernels.colour.tables import ColourTables
from kernels.device.queue import AnyImage, DeviceImage, Queue, download
from kernels.dispatch.routing import Assignment
from kernels.dispatch.selection import Backends
from kernels.dispatch.timings import Step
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

    def __init__(
        self, backends: Backends, ends_as_png: bool = False, is_tiny: bool = False
    ) -> None:
        self._backends = backends
        self._gpu = backends.gpu if backends.always_uses_gpu or not is_tiny else None
        self._ends_as_png = ends_as_png
        self._was_downloaded = False
        self._assignment: Assignment | None = None
        self.gpu_stages: set[str] = set()
        self.skipped: list[str] = []
        """Why a working GPU left each stage to the CPU: `busy` or `unsettled`."""
        self.failure: DeviceError | None = None
        """Why the GPU handed this work to the CPU, if it did."""

    @property
    def backend(self) -> str:
        """The name of the backend that resampled."""
        return "cuda" if "resize" in self.gpu_stages else self._backends.cpu.name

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
                self._end_assignment()
                return
            except DeviceError as error:
                # The traceback is dropped, as it would keep the device's buffers alive.
                failure = type(error)(str(error))
            finally:
                self._end_assignment(is_complete=False)
            self.gpu_stages.clear()
            self._was_downloaded = False
            if not (may_retry and isinstance(failure, DeviceMemoryError) and self._made_room()):
                logger.warning("%s takes over from the GPU: %s", self._backends.cpu.name, failure)
                self._gpu, self.failure = None, failure
                self._backends.note(failure)
            may_retry = False

    def decode_jpeg(
        self, scan: Scan, window: Window, plans: Callable[[], Sequence[Plan]]
    ) -> AnyImage | None:
        """Decode on the GPU, or return None for the CPU. `plans` will resize the result."""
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
        self._end_assignment(is_complete=False)
        return None

    def resize(
        self, image: AnyImage, plans: Sequence[Plan], transposed: bool = False
    ) -> list[AnyImage]:
        self._was_downloaded = False
        if queue := self._gpu and self._queue_for(*self._later(plans), image=image):
            source = DeviceImage.of(queue, image)
            self.gpu_stages.add("resize")
            return [enqueue(queue, plan, source, transposed) for plan in plans]
        results = self._backends.cpu.run(self.on_host([image])[0], plans)
        self._was_downloaded = False
        if not self._ends_as_png:
            self._end_assignment()
        return [transpose(result) if transposed else result for result in results]

    def convert_colour(self, image: AnyImage, tables: ColourTables) -> AnyImage:
        """This is so quick that an image stays where it is, unless the GPU must do everything."""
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
            self._end_assignment(is_complete=not self._ends_as_png)
        return arrays

    def peek(self, images: Sequence[AnyImage]) -> list[Pixels]:
        """Return images on the host, with one wait at most, while the job stays where it is."""
        away = [image for image in images if isinstance(image, DeviceImage)]
        arrived = iter(download(self._gpu.queue(), away) if away and self._gpu else ())
        return [next(arrived) if isinstance(image, DeviceImage) else image for image in images]

    def raster(self, image: AnyImage) -> Raster:
        """Return the image in the form that the PNG writer takes, on the GPU or on the host."""
        may_go = self._gpu and (isinstance(image, DeviceImage) or not self._was_downloaded)
        if may_go and (queue := self._queue_for(Step.encoding(image.nbytes), image=image)):
            return DeviceRaster(queue, image, lambda: self.gpu_stages.add("encode"))
        return HostRaster(self.on_host([image])[0])

    def _later(self, plans: Sequence[Plan]) -> list[Step]:
        resizing = Step.resizing(plans)
        return [resizing, Step.encoding(resizing.result_bytes)][: 1 + self._ends_as_png]

    def _queue_for(self, *steps: Step, image: AnyImage | None = None) -> Queue | None:
        """Return the GPU queue if the job should start there, or None for the CPU."""
        trials = self._backends.trials
        if not (self._gpu and trials.allows(steps[0].stage)):
            return None
        if trials.transfer and not isinstance(image, DeviceImage):
            # A job is assigned once, and then stays on its side.
            self._assignment = self._assignment or self._assign(
                [step for step in steps if trials.allows(step.stage)], image
            )
            if not self._assignment.on_gpu:
                return None
        return self._gpu.queue()

    def _assign(self, steps: Sequence[Step], image: Pixels | None) -> Assignment:
        size = int(steps[0].work).bit_length() // 2
        kind = steps[0].stage, steps[0].kind, size, len(steps)
        costs = self._backends.trials.predict(steps, 0 if image is None else image.nbytes)
        assignment = self._backends.router.assign(kind, costs)
        self.skipped += ["busy"] * len(steps) * assignment.was_crowded_out
        return assignment

    def _end_assignment(self, is_complete: bool = True) -> None:
        if self._assignment:
            self._backends.router.end(self._assignment, is_complete)
        self._assignment = None

    def _made_room(self) -> bool:
        try:
            if self._gpu:
                self._gpu.free_cached_blocks()
        except DeviceError:
            return False
        return True
