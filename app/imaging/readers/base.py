"""The interface of a reader, and the values that it takes and returns."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.errors import ParameterError
from app.helpers.shared import SharedFile
from app.imaging.layout import Rectangle
from app.imaging.orientation import UPRIGHT, Orientation
from app.imaging.output import Credits
from kernels.device.queue import AnyImage
from kernels.dispatch.dispatcher import Dispatcher
from kernels.samples import Pixels

Data = bytes | SharedFile


class Header(NamedTuple):
    """The facts of a file that are known without decoding it. `Reader` explains the fields."""

    format: str
    stored_width: int
    stored_height: int
    has_alpha: bool
    orientation: Orientation
    turns_by_exif: bool
    is_animation: bool
    coding: str
    pixel_bytes: int
    held_bytes: int
    has_palette: bool = False
    frames: int = 1
    plays: int = 0
    """How often an animation is shown, where 0 means for ever."""
    credits: Credits = Credits()
    rounding: tuple[float, float] = (0, 0)
    """A drawing's true width and height minus its stored ones. Each is within half a pixel."""

    @property
    def size(self) -> tuple[int, int]:
        """The width and the height of the upright picture."""
        return self.orientation.turned_size(self.stored_width, self.stored_height)

    @property
    def pixels(self) -> int:
        return self.stored_width * self.stored_height


class DecodeHints(NamedTuple):
    """Tells a reader which work it may skip. A reader may ignore every hint."""

    region: Rectangle
    """The part of the stored picture that is needed."""
    method: str = ""
    """The filter that will hide the errors of shrinking on load. If empty, pixels must be exact."""
    ratio: float = 1
    """The least ratio by which that filter would shrink the region."""
    max_shrink: int = 8
    rows: NDArray[np.int32] | None = None
    """If given, only these rows of the region will be read. They are in order."""
    may_use_own_decoder: bool = True
    is_of_animation: bool = False
    """Whether a one-frame animation gives that frame, in place of its fallback image."""
    page: int = 1
    view: tuple[float, float, float, float] = (0, 0, 1, 1)
    """The left, top, width and height of a drawing that fill the region, as shares of it."""


class Placement(NamedTuple):
    """Where a reader's pixels lie in the stored picture."""

    left: int = 0
    top: int = 0
    shrink: int = 1
    """The factor of shrinking on load. Pixels outside the region never enter a cell's mean."""
    has_only_needed_rows: bool = False


class DecodedRegion(NamedTuple):
    pixels: AnyImage
    """The pixels that cover the region, as HxWxC: grey or RGB, with or without straight alpha."""
    profile: bytes | None = None
    """The ICC profile of the pixels as they are now."""
    placement: Placement = Placement()


class Decoded(NamedTuple):
    """A `DecodedRegion` that is the whole picture, on the host."""

    pixels: Pixels
    profile: bytes | None = None


class Frame(NamedTuple):
    pixels: Pixels
    """The whole canvas, with the same channels in every frame."""
    profile: bytes | None
    """The ICC profile of all the frames. Only the first frame's is used."""
    delay: float
    """The time for which the frame is shown, in milliseconds."""


class DecodeContext(NamedTuple):
    """What a reader can use when it runs in the service's own process."""

    checkpoint: Callable[[], None] = lambda: None
    """Raises once nobody waits for the result."""
    dispatcher: Dispatcher | None = None


class Reader(ABC):
    """A file whose header has been read. Making a reader decodes no pixels."""

    format: str
    stored_width: int
    stored_height: int
    has_alpha: bool = False
    has_palette: bool = False
    orientation: Orientation = UPRIGHT
    """The turn that is still needed after decoding. Some decoders turn the pixels themselves."""
    turns_by_exif: bool = True
    """If false, the orientation is part of the picture, and `orient=false` does not undo it."""
    is_animation: bool = False
    """Whether the file's frames follow one another in time, as opposed to being pages."""
    coding: str = ""
    """The file's key in the format's `decodings`, if that key is not the format's name."""
    pixel_bytes: int = 0
    """The bytes of one pixel's samples, for the memory estimate."""
    held_bytes: int = 0
    """The memory that the decoder holds, however few pixels are asked for."""
    context = DecodeContext()

    def __init__(self, data: bytes) -> None:
        self.data = data

    def header(self) -> Header:
        return Header(
            self.format,
            self.stored_width,
            self.stored_height,
            bool(self.has_alpha),
            self.orientation,
            self.turns_by_exif,
            self.is_animation,
            self.coding or self.format,
            self.pixel_bytes,
            self.held_bytes,
            bool(self.has_palette),
        )

    def read(self, hints: DecodeHints) -> DecodedRegion:
        """Decode the whole picture. A reader overrides this to make use of the hints."""
        decoded = self.decode()
        if decoded.pixels.shape[:2] != (self.stored_height, self.stored_width):
            raise ValueError("its pixel data and its header disagree about the size")
        return DecodedRegion(*decoded)

    @abstractmethod
    def decode(self) -> Decoded: ...

    def turn_to(self, page: int) -> None:
        """Go to a page. This is never called for the first, which is where a reader starts."""
        raise ParameterError(f"page is for PDF and TIFF, and this is {self.format.upper()}.")

    def check_page(self, page: int) -> None:
        if page > (count := self.count_frames()):
            raise ParameterError(f"page must be at most {count} for this file; got {page}.")

    def count_frames(self) -> int:
        return 1

    def count_plays(self) -> int:
        return 0

    def animation(self) -> Iterator[Frame]:
        raise NotImplementedError

    def read_credits(self) -> Credits:
        return Credits()


class DrawingReader(Reader):
    """A reader of vector graphics. Its stored size is only the size that the file suggests."""

    _exact_size: tuple[float, float]

    def suggest_size(self, width: float, height: float) -> None:
        self._exact_size = width, height
        self.stored_width, self.stored_height = max(1, round(width)), max(1, round(height))

    def header(self) -> Header:
        width, height = (max(side, 0.5) for side in self._exact_size)
        rounding = width - self.stored_width, height - self.stored_height
        return super().header()._replace(rounding=rounding)

    def decode(self) -> Decoded:
        whole = DecodeHints(Rectangle(0, 0, self.stored_width, self.stored_height))
        return Decoded(self.draw(whole))

    def read(self, hints: DecodeHints) -> DecodedRegion:
        return DecodedRegion(self.draw(hints))

    @abstractmethod
    def draw(self, hints: DecodeHints) -> Pixels: ...


def scale_and_shift(
    hints: DecodeHints, width: float, height: float
) -> tuple[float, float, float, float]:
    """Return the x and y scale, then the x and y shift, from a drawing's units to the region."""
    left, top, across, down = hints.view
    whole_x, whole_y = hints.region.width / across, hints.region.height / down
    return whole_x / width, whole_y / height, -left * whole_x, -top * whole_y
