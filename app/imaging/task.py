"""All that the header and the options settle, before any pixel."""

from dataclasses import dataclass

from app.imaging import writers
from app.imaging.draft import Draft
from app.imaging.geometry import Layout
from app.imaging.options import Options, Rectangle
from app.imaging.orientation import Orientation
from app.imaging.readers.jpeg import Jpeg
from app.imaging.readers.source import Source

# Bands, row caches and codec state; then the tap tables while they are being computed.
_FIXED_BYTES = 4 << 20
_BYTES_PER_SIDE_PIXEL = 512
_LANES_BYTES = 2 << 20
_BYTES_PER_FRAME = 4 << 10
_SMALL_BYTES = 24 << 20
_SMALL_ANIMATION_PIXELS = 1_000_000


@dataclass(frozen=True)
class Task:
    source: Source
    options: Options
    """With the format settled, and `animated` only if the source is."""
    orientation: Orientation
    """From the stored pixels to the picture that the sizes and the crop refer to."""
    region: Rectangle
    stored_region: Rectangle
    layouts: tuple[Layout, ...]
    draft: Draft

    @property
    def format(self) -> writers.Format:
        return writers.FORMATS[self.options.format]

    @property
    def frames(self) -> int:
        return self.source.frames if self.options.animated else 1

    @property
    def output_pixels(self) -> int:
        """Of one frame of every output."""
        return sum(layout.pixels for layout in self.layouts)

    @property
    def needs_helper(self) -> bool:
        return self.source.needs_helper or writers.needs_helper(self.options)

    @property
    def is_small(self) -> bool:
        """The memory that a job needs is a fair measure of its time, frame for frame."""
        further = (self.frames - 1) * self.source.stored_width * self.source.stored_height
        return self.peak_bytes <= _SMALL_BYTES and further <= _SMALL_ANIMATION_PIXELS

    @property
    def peak_bytes(self) -> int:
        """An estimate from above of the memory that the work needs, apart from the upload."""
        source, frames = self.source, self.frames
        sides = max(*source.size, *(side for layout in self.layouts for side in layout.size))
        # An output exists twice while it is turned, padded or flattened, or put in an archive.
        outputs = frames * (8 * self.output_pixels + _BYTES_PER_FRAME * len(self.layouts))
        outputs += writers.working_bytes(self.options, self.output_pixels, frames)
        if isinstance(source, Jpeg):
            decoding = source.decoding_bytes(self.draft.library) + _LANES_BYTES
        else:  # a helper gets the file through shared memory, and copies it
            decoding = source.animating_bytes() if frames > 1 else source.decoding_bytes()
            decoding += 2 * len(source.data) * source.needs_helper
        return _FIXED_BYTES + sides * _BYTES_PER_SIDE_PIXEL + decoding + outputs
