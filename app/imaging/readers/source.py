"""What every input format provides."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

from app.imaging.orientation import UPRIGHT, Orientation
from app.imaging.output import Credits
from kernels.samples import Pixels


class Decoded(NamedTuple):
    pixels: Pixels
    """HxWxC as stored, and writable: grey or RGB, with or without straight alpha."""
    profile: bytes | None = None
    """The ICC profile that these pixels are still in."""


class Frame(NamedTuple):
    pixels: Pixels
    """The whole canvas, with the same channels in every frame."""
    profile: bytes | None
    delay: float
    """In milliseconds."""


class Source(ABC):
    """A file whose header has been read. Making one decodes no pixels."""

    format: str
    stored_width: int
    stored_height: int
    has_alpha: bool = False
    orientation: Orientation = UPRIGHT
    """What is left to do after `decode`; some decoders turn the pixels themselves."""
    turns_by_exif: bool = True
    """Or else the orientation is part of the picture, which no option undoes."""
    is_animation: bool = False
    """Its frames follow one another in time, and are not pages."""
    frames: int = 1
    plays: int = 0
    """0 is for ever."""
    credits: Credits = Credits()
    """These three are set only if `probe` is asked for them."""
    bytes_per_pixel: int
    """The peak memory of decoding, including its result."""
    needs_helper: bool = True
    """Decoding may take any time or crash, so it runs in a helper, and this must pickle."""

    def __init__(self, data: bytes) -> None:
        self.data = data

    @abstractmethod
    def decode(self) -> Decoded: ...

    def count_frames(self) -> int:
        return 1

    def count_plays(self) -> int:
        return 0

    def animation(self) -> Iterator[Frame]:
        raise NotImplementedError

    def read_credits(self) -> Credits:
        return Credits()

    def animating_bytes(self) -> int:
        """With a canvas, a copy of it to restore, and the frame on its way."""
        return self.decoding_bytes() + self.stored_width * self.stored_height * 16

    def decoding_bytes(self) -> int:
        return self.stored_width * self.stored_height * self.bytes_per_pixel

    @property
    def size(self) -> tuple[int, int]:
        """Upright."""
        return self.orientation.turned_size(self.stored_width, self.stored_height)
