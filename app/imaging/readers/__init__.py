"""The input formats. A file goes only to the decoder that its first bytes name."""

import re
import struct
import warnings
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np

from app.errors import (
    DamagedImageError,
    FourtapError,
    UnsupportedFeatureError,
    UnsupportedImageError,
)
from app.imaging.formats import DRAWINGS
from app.imaging.readers.bmp import open_bmp
from app.imaging.readers.bmp.ico import open_ico
from app.imaging.readers.gif import Gif
from app.imaging.readers.heif.avif import Avif
from app.imaging.readers.heif.heic import Heic
from app.imaging.readers.jpeg import Jpeg
from app.imaging.readers.jxl import Jxl
from app.imaging.readers.png import Png
from app.imaging.readers.samples import to_bytes
from app.imaging.readers.sniff import sniff
from app.imaging.readers.source import Data, Frame, Header, Need, Part, Source
from app.imaging.readers.tiff import Tiff
from app.imaging.readers.webp import Webp
from kernels import DeviceError

_READERS: dict[str, Callable[[Any], Source]] = {
    "jpeg": Jpeg,
    "png": Png,
    "webp": Webp,
    "gif": Gif,
    "avif": Avif,
    "heic": Heic,
    "tiff": Tiff,
    "bmp": open_bmp,
    "ico": open_ico,
    "jxl": Jxl,
}
# How libheif, libavif and libjpeg say that the fault is not the file's.
_LACKING = re.compile(
    r"(?i)unsupported (feature|colou?r|codec|bit depth)|not (yet )?implemented|no decoding plugin"
)

# Pillow's warnings are of blemishes that leave the picture whole.
warnings.filterwarnings("ignore", module=r"PIL\.")


def drawing_modules(formats: Collection[str]) -> list[str]:
    """The readers that are imported only where they are wanted."""
    return [
        f"{__name__}.{name}"
        for name, library in DRAWINGS.items()
        if name in formats and find_spec(library)
    ]


def _drawing_reader(name: str) -> Callable[[Any], Source]:
    try:
        reader: type[Source] = import_module(f"{__name__}.{name}").READER
    except ImportError:
        raise UnsupportedImageError(
            f"Reading {name.upper()} needs an extra: pip install 'fourtap[formats]'."
        ) from None
    return reader


def opened(data: Data, page: int = 1) -> Source:
    name = sniff(data)
    with _blaming_the_file(name):
        source = (_READERS.get(name) or _drawing_reader(name))(data)
        if page > 1:
            source.turn_to(page)
        if min(source.stored_width, source.stored_height) < 1:
            raise ValueError("its header gives it no pixels")
    return source


def probe(
    file: Data | Source, frames: bool = False, credits: bool = False, page: int = 1
) -> Header:
    """Counting the frames and finding the credits may take long, so each is done only if asked."""
    source = _source(file, page)
    with _blaming_the_file(source.format):
        header = source.header()
    # Damage to either does not stop a resize.
    if frames:
        with suppress(FourtapError), _blaming_the_file(source.format):
            count, plays = max(1, source.count_frames()), source.count_plays()
            header = header._replace(frames=count, plays=plays)
    if credits:
        with suppress(FourtapError), _blaming_the_file(source.format):
            header = header._replace(credits=source.read_credits())
    return header


def read(file: Data | Source, need: Need) -> Part:
    """Here colour is settled for every format: a profile that names HDR is tone-mapped."""
    source = _source(file, need.page)
    with _blaming_the_file(source.format):
        part = source.read(need)
        if not isinstance(part.pixels, np.ndarray):
            return part
        return Part(*to_bytes(part.pixels, 255, part.profile), part.place)


def animation(file: Data | Source) -> Iterator[Frame]:
    """Each frame's pixels are valid until the next is asked for."""
    source = _source(file)
    with _blaming_the_file(source.format):
        for number, frame in enumerate(source.animation()):
            pixels, profile = to_bytes(frame.pixels, 255, frame.profile)
            yield Frame(pixels, None if number else profile, frame.delay)


def _source(file: Data | Source, page: int = 1) -> Source:
    return file if isinstance(file, Source) else opened(file, page)


@contextmanager
def _blaming_the_file(name: str) -> Iterator[None]:
    try:
        yield
    except (FourtapError, MemoryError, DeviceError):
        raise
    except (struct.error, LookupError):
        raise DamagedImageError(name, "its header is incomplete or invalid") from None
    except Exception as error:  # on bad data, decoders raise nearly every built-in type
        cause = " ".join(str(error).split())[:160].rstrip(".") or "it cannot be decoded"
        if _LACKING.search(cause):
            raise UnsupportedFeatureError(name, f"a rare feature ({cause})") from None
        raise DamagedImageError(name, cause) from None
