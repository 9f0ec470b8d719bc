"""What every input format provides."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from app.imaging.orientation import UPRIGHT, Orientation
from kernels.samples import Pixels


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

    def decoding_bytes(self) -> int:
        return self.stored_width * self.stored_height * self.bytes_per_pixel

    @property
    def size(self) -> tuple[int, int]:
        """Upright."""
        return self.orientation.turned_size(self.stored_width, self.stored_height)
