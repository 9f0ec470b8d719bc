"""Calls a file's reader, and turns whatever goes wrong into a clear refusal.

These functions run in the service or in a helper alike.
"""

import re
import struct
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from app.errors import (
    DamagedImageError,
    FourtapError,
    UnsupportedFeatureError,
    UnsupportedImageError,
    extra,
)
from app.imaging.loading.input_file import InputFile
from app.imaging.readers.base import DecodedRegion, DecodeHints, Frame, Header, Reader
from app.imaging.readers.declaration import Opener
from app.imaging.readers.support.samples import to_bytes
from kernels import DeviceError

# This is how libheif, libavif and libjpeg say that they lack a feature.
_LACKING = re.compile(
    r"(?i)unsupported (feature|colou?r|codec|bit depth)|not (yet )?implemented|no decoding plugin"
)

# Pillow warns only of harmless defects that leave the picture whole.
warnings.filterwarnings("ignore", module=r"PIL\.")


def open_reader(file: InputFile, page: int = 1, opener: Opener | None = None) -> Reader:
    """Read a file's header, unless `opener` has it already."""
    try:
        file.format.load_codec()
    except ImportError:
        raise UnsupportedImageError(
            f"Reading {file.format.label} needs {extra('formats')}."
        ) from None
    with _reporting_damage(file.format.name):
        reader = opener() if opener else file.format.reader(file.data)
        if page > 1:
            reader.turn_to(page)
        if min(reader.stored_width, reader.stored_height) < 1:
            raise ValueError("its header gives it no pixels")
    return reader


def probe(
    file: InputFile | Reader, frames: bool = False, credits: bool = False, page: int = 1
) -> Header:
    """Return the header.

    The frames and the credits may take long, so each is read only if asked.
    """
    reader = _reader(file, page)
    with _reporting_damage(reader.format):
        header = reader.header()
    # Damage to either does not stop a resize.
    if frames:
        with suppress(FourtapError), _reporting_damage(reader.format):
            count, plays = max(1, reader.count_frames()), reader.count_plays()
            header = header._replace(frames=count, plays=plays)
    if credits:
        with suppress(FourtapError), _reporting_damage(reader.format):
            header = header._replace(credits=reader.read_credits())
    return header


def read(file: InputFile | Reader, hints: DecodeHints) -> DecodedRegion:
    """Decode the pixels. For every format, a profile that names HDR is tone-mapped here."""
    reader = _reader(file, hints.page)
    with _reporting_damage(reader.format):
        part = reader.read(hints)
        if not isinstance(part.pixels, np.ndarray):
            return part
        return DecodedRegion(*to_bytes(part.pixels, 255, part.profile), part.placement)


def animation(file: InputFile | Reader) -> Iterator[Frame]:
    """Yield the frames. Each one's pixels are valid until the next is asked for."""
    reader = _reader(file)
    with _reporting_damage(reader.format):
        for number, frame in enumerate(reader.animation()):
            pixels, profile = to_bytes(frame.pixels, 255, frame.profile)
            yield Frame(pixels, None if number else profile, frame.delay)


def _reader(file: InputFile | Reader, page: int = 1) -> Reader:
    return file if isinstance(file, Reader) else open_reader(file, page)


@contextmanager
def _reporting_damage(name: str) -> Iterator[None]:
    try:
        yield
    except (FourtapError, MemoryError, DeviceError):
        raise
    except (struct.error, LookupError):
        raise DamagedImageError(name, "its header is incomplete or invalid") from None
    except Exception as error:  # On bad data, decoders raise nearly every built-in type.
        cause = " ".join(str(error).split())[:160].rstrip(".") or "it cannot be decoded"
        if _LACKING.search(cause):
            raise UnsupportedFeatureError(name, f"a rare feature ({cause})") from None
        raise DamagedImageError(name, cause) from None
