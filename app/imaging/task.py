"""All that the header and the options settle, before any pixel."""

from dataclasses import dataclass

from app.imaging.draft import Draft
from app.imaging.geometry import Layout
from app.imaging.options import Options, Rectangle
from app.imaging.readers.jpeg import Jpeg
from app.imaging.readers.source import Source
from app.imaging.writers import FORMATS, Format

# Bands, row caches and codec state; then the tap tables while they are being computed.
_FIXED_BYTES = 4 << 20
_BYTES_PER_SIDE_PIXEL = 512
_LANES_BYTES = 2 << 20
_SMALL_BYTES = 24 << 20


@dataclass(frozen=True)
class Task:
    source: Source
    options: Options
    region: Rectangle
    layouts: tuple[Layout, ...]
    draft: Draft

    @property
    def format(self) -> Format:
        return FORMATS[self.options.format]

    @property
    def output_pixels(self) -> int:
        return sum(layout.pixels for layout in self.layouts)

    @property
    def needs_helper(self) -> bool:
        return self.source.needs_helper or self.format.needs_helper

    @property
    def is_small(self) -> bool:
        """The memory that a job needs is a fair measure of its time too."""
        return self.peak_bytes <= _SMALL_BYTES

    @property
    def peak_bytes(self) -> int:
        """An estimate from above of the memory that the work needs, apart from the upload."""
        source = self.source
        sides = max(*source.size, *(side for layout in self.layouts for side in layout.size))
        # An output exists twice while it is turned, padded or flattened, or put in an archive.
        outputs = self.output_pixels * (8 + self.format.bytes_per_pixel)
        if isinstance(source, Jpeg):
            decoding = source.decoding_bytes(self.draft.library) + _LANES_BYTES
        else:  # a helper gets the file through shared memory, and copies it
            decoding = source.decoding_bytes() + 2 * len(source.data) * source.needs_helper
        return _FIXED_BYTES + sides * _BYTES_PER_SIDE_PIXEL + decoding + outputs
