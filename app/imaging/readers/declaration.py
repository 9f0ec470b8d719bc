"""What an input format declares about itself."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from app.imaging.readers.base import DecodeHints, Header, Reader

SIGNATURE_BYTES = 64 << 10

Opener = Callable[[], Reader]
"""Makes a reader from a header that has been parsed already."""


class Decoding(NamedTuple):
    """The peak memory of one way to decode a format, including its result."""

    bytes_per_pixel: float = 0
    sample_copies: int = 0
    """How often the samples exist at once. Each copy takes the header's `pixel_bytes`."""
    file_copies: int = 0
    guaranteed_factor: Callable[[Header, DecodeHints], int] = lambda _header, _hints: 1
    """Returns the factor by which the reader shrinks on load, whatever the picture shows."""
    when_shrinking: tuple[float, float] | None = None
    """The bytes for each stored and each returned pixel, if shrinking on load needs others."""
    max_threads: int = 1
    """The most threads that the decoder can use in a helper."""


@dataclass(frozen=True)
class InputFormat:
    name: str
    label: str
    """The format's name in messages."""
    suffixes: tuple[str, ...]
    matches: Callable[[bytes], object]
    """Tests the first `SIGNATURE_BYTES` of a file."""
    reader: Callable[[Any], Reader]
    decodings: Mapping[str, Decoding]
    """The ways to decode, keyed by a header's `coding`, which defaults to the format's name."""
    nanoseconds_per_pixel: int
    """The usual CPU time of decoding, from which a helper's CPU allowance follows."""
    check_in_process: Callable[[Any], Opener | None] = lambda _data: None
    """Parses a header with bounded work, and returns None unless the service may read the file.

    That is safe only if the time of decoding follows from the pixel count. This check refuses
    nothing, as a helper gives the same result.
    """
    load_codec: Callable[[], object] = lambda: None
    """Imports what only helpers need. The template calls it, since a helper can import nothing."""
    untouched_bytes: int = 32 << 20
    """The memory that the codec may reserve and hardly touch."""
    header_bytes: int = 8 << 20
    """The memory that a helper needs to read a file's header."""
    is_drawing: bool = False
    """A drawing has no pixels until it is drawn, and is read only if the settings name it."""
    maps_upload: bool = False
    """Whether a file may be as large as its pixels. A helper then maps it and makes no copy."""
    other_media_type: str = ""

    @property
    def media_type(self) -> str:
        return self.other_media_type or f"image/{self.name}"

    def guaranteed_factor(self, header: Header, hints: DecodeHints) -> int:
        return self.decodings[header.coding].guaranteed_factor(header, hints)


def starts_with(pattern: bytes) -> Callable[[bytes], object]:
    return re.compile(pattern, re.DOTALL).match
