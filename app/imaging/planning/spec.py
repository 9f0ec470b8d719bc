"""Everything that follows from an image's header and a request's options."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from app.imaging.formats import OUTPUT_FORMATS
from app.imaging.layout import Layout, Rectangle
from app.imaging.loading import costs
from app.imaging.loading.input_image import InputImage
from app.imaging.options import Options
from app.imaging.orientation import Orientation
from app.imaging.planning import memory
from app.imaging.readers.base import DecodeHints, Header
from app.imaging.writers.declaration import OutputFormat

_TINY_PIXELS, _TINY_FILE_BYTES = 128 * 128, 32 << 10
_SMALL_BYTES = 24 << 20
_SMALL_FURTHER_PIXELS = 1_000_000
_SMALL_HELPER_SECONDS = 0.25
_TRIMMING_BYTES_PER_PIXEL, _TRIMMING_BYTES_PER_SIDE_PIXEL = 7, 1 << 10


class PixelLimits(NamedTuple):
    input: int
    output: int


class JobRequest(NamedTuple):
    """All that a job is planned from, so that it can be planned again."""

    image: InputImage
    options: Options
    limits: PixelLimits
    may_use_own_decoder: bool


@dataclass(frozen=True)
class JobSpec:
    """What a job will do, and what it will cost."""

    request: JobRequest
    input: InputImage
    options: Options
    """Here `format` is never automatic, and `animated` is set only for an animated input."""
    orientation: Orientation
    """The turn from the stored pixels to the picture that the sizes and the crop refer to."""
    region: Rectangle
    layouts: tuple[Layout, ...]
    hints: DecodeHints
    is_untrimmed: bool = False
    """Whether the layouts are only a guess, as the picture is still to be trimmed."""
    has_focus: bool = False
    """Whether the windows have been moved for `gravity=smart`."""

    @property
    def header(self) -> Header:
        return self.input.header

    @property
    def format(self) -> OutputFormat:
        return OUTPUT_FORMATS[self.options.format]

    @property
    def frames(self) -> int:
        return self.header.frames if self.options.animated else 1

    @cached_property
    def output_pixels(self) -> int:
        """The pixels in one frame of every output."""
        return sum(layout.pixels for layout in self.layouts)

    @property
    def needs_helper(self) -> bool:
        return self.input.needs_helper or not self.format.is_safe_in_process(self.options)

    @property
    def is_streamable(self) -> bool:
        """Whether our own kernels write the output, a band at a time."""
        return self.format.streamer(self.options) is not None

    @property
    def is_small(self) -> bool:
        """Whether the job may pass larger ones in the queue.

        Memory is a fair measure of time, except for frames, blurs and shrinking on load.
        """
        further = (self.frames - 1) * self.header.pixels
        sigma = self.options.blur + self.options.sharpen_edges
        further += int(sigma * self.frames * self.output_pixels) // 4
        seconds = costs.decoding_seconds(self.input.file, self.header, self.frames)
        return (
            self.peak_bytes <= _SMALL_BYTES
            and further <= _SMALL_FURTHER_PIXELS
            and seconds * self.input.needs_helper <= _SMALL_HELPER_SECONDS
        )

    @property
    def is_tiny(self) -> bool:
        """Whether the job takes less time to do than to hand to a thread."""
        return (
            max(self.header.pixels, self.output_pixels) <= _TINY_PIXELS
            and len(self.input.file.data) <= _TINY_FILE_BYTES
            and len(self.layouts) == 1
            and not (self.options.blur or self.options.sharpen_edges or self.options.watermark)
            and not self.is_untrimmed
            and not (self.needs_helper or self.options.animated or self.options.max_bytes)
        )

    @cached_property
    def peak_bytes(self) -> int:
        """The estimated memory of the job, apart from its upload."""
        file, header, in_helper = self.input.file, self.header, self.input.needs_helper
        if self.options.animated:
            reading = costs.animating_bytes(file, header, in_helper)
        else:
            reading = costs.reading_bytes(file, header, self.hints, in_helper)
        side = max(*header.size, *(side for layout in self.layouts for side in layout.size))
        if trim := self.options.trim:  # Flattening and colouring copy the picture.
            reading += _TRIMMING_BYTES_PER_SIDE_PIXEL * max(header.size)
            reading += _TRIMMING_BYTES_PER_PIXEL * header.pixels * bool(trim.colour or trim.matte)
        return reading + memory.finishing_bytes(self.options, side, self.output_pixels, self.frames)
