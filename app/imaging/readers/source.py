"""What every input format provides: a header, and the pixels that are needed."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.errors import ParameterError
from app.helpers.shared import SharedFile
from app.imaging.options import Rectangle
from app.imaging.orientation import UPRIGHT, Orientation
from app.imaging.output import Credits
from kernels.device.queue import Image
from kernels.resample.plan import Plan
from kernels.run import Run
from kernels.samples import Pixels

Data = bytes | SharedFile


class Header(NamedTuple):
    """`Source` explains the fields."""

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
    frames: int = 1
    plays: int = 0
    """0 is for ever."""
    credits: Credits = Credits()

    @property
    def size(self) -> tuple[int, int]:
        """Upright."""
        return self.orientation.turned_size(self.stored_width, self.stored_height)

    @property
    def pixels(self) -> int:
        return self.stored_width * self.stored_height


class Need(NamedTuple):
    """What a reader may leave out. It may also ignore all of this."""

    region: Rectangle
    """In stored pixels."""
    method: str = ""
    """The filter that will hide a shortcut's faults. With none, the pixels must be exact."""
    ratio: float = 1
    """By how much that filter would shrink the region, at least."""
    rows: NDArray[np.int32] | None = None
    """The region's only rows that are read, in order."""
    may_use_own_decoder: bool = True
    is_of_animation: bool = False
    """Its only frame is wanted, and not what it holds for viewers that do not animate."""
    page: int = 1
    view: tuple[float, float, float, float] = (0, 0, 1, 1)
    """Of a drawing: the left, top, width and height that fill the region, as shares of it."""


class Place(NamedTuple):
    """Where a reader's pixels lie in the stored picture."""

    left: int = 0
    top: int = 0
    shrink: int = 1
    """A cell that the region's edge cuts stands for its part within the region."""
    has_only_needed_rows: bool = False


class Part(NamedTuple):
    pixels: Image
    """HxWxC: grey or RGB, with or without straight alpha. It covers the region."""
    profile: bytes | None = None
    """The ICC profile that these pixels are still in."""
    place: Place = Place()


class Decoded(NamedTuple):
    """A `Part` that is the whole picture, on the host."""

    pixels: Pixels
    profile: bytes | None = None


class Frame(NamedTuple):
    pixels: Pixels
    """The whole canvas, with the same channels in every frame."""
    profile: bytes | None
    """Of all the frames. Only the first one's counts."""
    delay: float
    """In milliseconds."""


class Host(NamedTuple):
    """What the service lends to a reader that runs in it."""

    checkpoint: Callable[[], None] = lambda: None
    """Raises once nobody waits for the result."""
    run: Run | None = None
    plans: Callable[[int, Place], Sequence[Plan]] = lambda _channels, _place: ()
    """Those that would resize such a part."""


class Source(ABC):
    """A file whose header has been read. Making one decodes no pixels."""

    format: str
    stored_width: int
    stored_height: int
    has_alpha: bool = False
    orientation: Orientation = UPRIGHT
    """What is left to do after reading; some decoders turn the pixels themselves."""
    turns_by_exif: bool = True
    """Or else the orientation is part of the picture, which no option undoes."""
    is_animation: bool = False
    """Its frames follow one another in time, and are not pages."""
    coding: str = ""
    """Its row in the memory estimates, if that is not its format."""
    pixel_bytes: int = 0
    """Of its samples, where the estimate follows them."""
    held_bytes: int = 0
    """What its decoder holds, however few pixels are asked for."""
    host = Host()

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
        )

    def read(self, need: Need) -> Part:
        """For a reader with no shortcut."""
        decoded = self.decode()
        if decoded.pixels.shape[:2] != (self.stored_height, self.stored_width):
            raise ValueError("its pixel data and its header disagree about the size")
        return Part(*decoded)

    @abstractmethod
    def decode(self) -> Decoded: ...

    def turn_to(self, page: int) -> None:
        """Precondition: it is not the first, which is where a source starts."""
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


class Drawing(Source):
    """Its stored size is the one that it suggests."""

    def decode(self) -> Decoded:
        whole = Need(Rectangle(0, 0, self.stored_width, self.stored_height))
        return Decoded(self.draw(whole))

    def read(self, need: Need) -> Part:
        return Part(self.draw(need))

    @abstractmethod
    def draw(self, need: Need) -> Pixels: ...


def scale_and_shift(need: Need, width: float, height: float) -> tuple[float, float, float, float]:
    """From the units of a drawing of that size to the region's pixels: x and y of each."""
    left, top, across, down = need.view
    whole_x, whole_y = need.region.width / across, need.region.height / down
    return whole_x / width, whole_y / height, -left * whole_x, -top * whole_y
