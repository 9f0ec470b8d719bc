"""The steps from an uploaded file to encoded outputs.

`prepare` reads only the header and makes every refusal that it can; `render` and `encode` then
do the pixel work.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from app.errors import InputTooLargeError, OutputTooLargeError
from app.imaging import canvas, readers
from app.imaging.colour import conversion_for
from app.imaging.draft import shrink_factor
from app.imaging.geometry import Layout, lay_out, source_region
from app.imaging.options import MAX_SIDE, Options, Rectangle
from app.imaging.readers.source import Source
from app.imaging.resample import cropped, resample
from app.imaging.stopwatch import Stopwatch
from app.imaging.writers import FORMATS, Format
from kernels.samples import Pixels
from kernels.selection import Resized, Resizer

# Bands, row caches and codec state; then the tap tables while they are being computed.
_FIXED_BYTES = 4 << 20
_BYTES_PER_SIDE_PIXEL = 512


@dataclass(frozen=True)
class Task:
    source: Source
    options: Options
    region: Rectangle
    layouts: tuple[Layout, ...]
    shrink: int

    @property
    def format(self) -> Format:
        return FORMATS[self.options.format]

    @property
    def output_pixels(self) -> int:
        return sum(layout.pixels for layout in self.layouts)

    @property
    def peak_bytes(self) -> int:
        """An estimate from above of the memory that the work needs, apart from the upload."""
        sides = max(*self.source.size, *(side for layout in self.layouts for side in layout.size))
        # An output exists twice while it is turned, padded or flattened, or put in an archive.
        outputs = self.output_pixels * (8 + self.format.bytes_per_pixel)
        decoding = self.source.decoding_bytes(*[self.shrink] * (self.shrink > 1))
        return _FIXED_BYTES + sides * _BYTES_PER_SIDE_PIXEL + decoding + outputs


class Pipeline:
    def __init__(self, resizer: Resizer, max_input_pixels: int, max_output_pixels: int) -> None:
        self.resizer = resizer
        self._max_input_pixels = max_input_pixels
        self._max_output_pixels = max_output_pixels

    def prepare(self, data: bytes, options: Options) -> Task:
        source = readers.probe(data)
        self._check_input(*source.size)
        region = source_region(*source.size, options.crop)
        layouts = tuple(lay_out(region, size, options) for size in options.sizes)
        shrink = shrink_factor(source, region, layouts, options)
        task = Task(source, options, region, layouts, shrink)
        self._check_output(task)
        return task

    def render(
        self, task: Task, stopwatch: Stopwatch, checkpoint: Callable[[], None] = lambda: None
    ) -> Resized:
        """Gives the finished pixels of each output. `checkpoint` may raise to give up."""
        source, options = task.source, task.options
        with stopwatch.stage("decode"):
            pixels, profile = readers.decode(source, task.shrink)
            pixels = cropped(pixels, source, task.region, task.shrink)
        checkpoint()

        conversion = conversion_for(profile, pixels.shape[2])
        shrinks = task.output_pixels < pixels.shape[0] * pixels.shape[1]
        if conversion and not (conversion.may_follow_resize and shrinks and not options.linear):
            with stopwatch.stage("colour"):
                conversion.apply(pixels)
            conversion = None

        with stopwatch.stage("resize"):
            resized = resample(
                self.resizer, pixels, source, task.region, task.layouts, task.shrink, options
            )
        checkpoint()

        for index, layout in enumerate(task.layouts):
            if conversion:
                with stopwatch.stage("colour"):
                    conversion.apply(resized.images[index])
            with stopwatch.stage("finish"):
                resized.images[index] = _on_background(resized.images[index], layout, task)
        return resized

    def encode(self, task: Task, pixels: Pixels, stopwatch: Stopwatch) -> Iterator[bytes]:
        with stopwatch.stage("encode"):
            yield from task.format.write(pixels, task.options)

    def _check_input(self, width: int, height: int) -> None:
        if max(width, height) > MAX_SIDE or width * height > self._max_input_pixels:
            raise InputTooLargeError(
                f"The image is {width}x{height}; the limit is {self._max_input_pixels:,} pixels "
                f"(FOURTAP_MAX_INPUT_PIXELS) and {MAX_SIDE:,} a side. Send a smaller one."
            )

    def _check_output(self, task: Task) -> None:
        for width, height in (layout.size for layout in task.layouts):
            if max(width, height) > task.format.max_side:
                raise OutputTooLargeError(
                    f"The output would be {width}x{height}; {task.options.format} takes at most "
                    f"{task.format.max_side} pixels a side. Ask for a smaller size"
                    + (" or for png." if max(width, height) <= MAX_SIDE else ".")
                )
        if task.output_pixels > self._max_output_pixels:
            raise OutputTooLargeError(
                f"The output would have {task.output_pixels:,} pixels; the limit is "
                f"{self._max_output_pixels:,} (FOURTAP_MAX_OUTPUT_PIXELS). Ask for a smaller size."
            )


def _on_background(pixels: Pixels, layout: Layout, task: Task) -> Pixels:
    background = task.options.background
    if not task.format.has_alpha:
        background = canvas.opaque(background)
        pixels = canvas.flatten(pixels, background)
    return canvas.pad(pixels, layout, background)
