"""All that the header and the options settle, before any pixel."""

from dataclasses import dataclass
from functools import cached_property

from app.imaging import cpu_time, memory, plain, writers
from app.imaging.geometry import Layout
from app.imaging.options import Options, Rectangle
from app.imaging.orientation import Orientation
from app.imaging.original import Original
from app.imaging.readers.source import Header, Need

_TINY_PIXELS, _TINY_FILE_BYTES = 128 * 128, 32 << 10
_SMALL_BYTES = 24 << 20
_SMALL_FURTHER_PIXELS = 1_000_000
_SMALL_HELPER_SECONDS = 0.25


@dataclass(frozen=True)
class Task:
    original: Original
    options: Options
    """With the format settled, and `animated` only if the source is."""
    orientation: Orientation
    """From the stored pixels to the picture that the sizes and the crop refer to."""
    region: Rectangle
    layouts: tuple[Layout, ...]
    need: Need

    @property
    def header(self) -> Header:
        return self.original.header

    @property
    def format(self) -> writers.Format:
        return writers.FORMATS[self.options.format]

    @property
    def frames(self) -> int:
        return self.header.frames if self.options.animated else 1

    @cached_property
    def output_pixels(self) -> int:
        """Of one frame of every output."""
        return sum(layout.pixels for layout in self.layouts)

    @property
    def needs_helper(self) -> bool:
        return not (self.original.is_plain and plain.is_plain_output(self.options))

    @property
    def is_small(self) -> bool:
        """The memory that a job needs is a fair measure of its time, but for frames and blur."""
        further = (self.frames - 1) * self.header.pixels
        further += int(self.options.blur * self.frames * self.output_pixels) // 4
        return (
            self.peak_bytes <= _SMALL_BYTES
            and further <= _SMALL_FURTHER_PIXELS
            and (
                self.original.is_plain
                or cpu_time.decoding_seconds(self.header, len(self.original.data), self.frames)
                <= _SMALL_HELPER_SECONDS
            )
        )

    @property
    def is_tiny(self) -> bool:
        """It takes less time to do than to hand to a thread."""
        return (
            max(self.header.pixels, self.output_pixels) <= _TINY_PIXELS
            and len(self.original.data) <= _TINY_FILE_BYTES
            and len(self.layouts) == 1
            and not self.options.blur
            and not (self.needs_helper or self.options.animated or self.options.max_bytes)
        )

    @cached_property
    def peak_bytes(self) -> int:
        """Apart from the upload."""
        header, data, with_helper = self.header, self.original.data, not self.original.is_plain
        if self.options.animated:
            reading = memory.animating_bytes(header, data, with_helper)
        else:
            reading = memory.reading_bytes(header, data, self.need, with_helper)
        side = max(*header.size, *(side for layout in self.layouts for side in layout.size))
        return reading + memory.finishing_bytes(self.options, side, self.output_pixels, self.frames)
