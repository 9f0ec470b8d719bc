"""What every input format provides."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from app.imaging.options import Rectangle
from app.imaging.orientation import UPRIGHT, Orientation
from kernels.samples import Pixels


def shrunk(length: int, shrink: int) -> int:
    """A length after shrink-on-load, which keeps a partial block as a whole pixel."""
    return -(-length // shrink)


class Decoded(NamedTuple):
    pixels: Pixels
    """HxWxC as stored, and writable: grey or RGB, with or without straight alpha."""
    profile: bytes | None = None
    """The ICC profile that these pixels are still in."""


class Source(ABC):
    """A file whose header has been read. Making one decodes no pixels."""

    format: str
    stored_width: int
    stored_height: int
    has_alpha: bool = False
    orientation: Orientation = UPRIGHT
    """What is left to do after `decode`; some decoders turn the pixels themselves."""
    can_shrink: bool = False
    bytes_per_pixel: int
    """The peak memory of decoding, including its result."""

    @abstractmethod
    def decode(self, shrink: int) -> Decoded:
        """`shrink` is 1, or with `can_shrink` 2, 4 or 8; the sides are then `shrunk`."""

    def count_frames(self) -> int:
        return 1

    def decoding_bytes(self, shrink: int) -> int:
        return self.stored_width * self.stored_height * self.bytes_per_pixel // shrink**2

    @property
    def size(self) -> tuple[int, int]:
        """Upright."""
        if self.orientation.transposed:
            return self.stored_height, self.stored_width
        return self.stored_width, self.stored_height

    def to_stored(self, upright: Rectangle) -> Rectangle:
        left, top, width, height = upright
        if self.orientation.mirror_x:
            left = self.size[0] - left - width
        if self.orientation.mirror_y:
            top = self.size[1] - top - height
        if self.orientation.transposed:
            return Rectangle(top, left, height, width)
        return Rectangle(left, top, width, height)
