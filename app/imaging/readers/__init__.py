"""The input formats. A file goes only to the decoder that its first bytes name."""

import re
import struct
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from app.errors import DamagedImageError, FourtapError, UnsupportedFeatureError
from app.imaging.readers.avif import Avif
from app.imaging.readers.bmp import open_bmp
from app.imaging.readers.gif import Gif
from app.imaging.readers.heic import Heic
from app.imaging.readers.ico import open_ico
from app.imaging.readers.jpeg import Jpeg
from app.imaging.readers.jxl import Jxl
from app.imaging.readers.pillow import Webp
from app.imaging.readers.png import Png
from app.imaging.readers.sniff import sniff
from app.imaging.readers.source import Decoded, Source
from app.imaging.readers.tiff import Tiff
from kernels.jpeg.scan import shrunk

_READERS: dict[str, Callable[[bytes], Source]] = {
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


def probe(data: bytes) -> Source:
    name = sniff(data)
    with _blaming_the_file(name):
        source = _READERS[name](data)
        if min(source.size) < 1:
            raise ValueError("its header gives it no pixels")
        return source


def count_frames(source: Source) -> int:
    try:
        with _blaming_the_file(source.format):
            return max(1, source.count_frames())
    except FourtapError:
        return 1  # damage behind the first image does not stop a resize either


def decode(source: Source, shrink: int = 1) -> Decoded:
    """Only a JPEG can shrink."""
    with _blaming_the_file(source.format):
        decoded = source.decode(shrink) if isinstance(source, Jpeg) else source.decode()
        expected = shrunk(source.stored_height, shrink), shrunk(source.stored_width, shrink)
        if decoded.pixels.shape[:2] != expected:
            raise ValueError("its pixel data and its header disagree about the size")
        return decoded


@contextmanager
def _blaming_the_file(name: str) -> Iterator[None]:
    try:
        yield
    except (FourtapError, MemoryError):
        raise
    except (struct.error, LookupError):
        raise DamagedImageError(name, "its header is incomplete or invalid") from None
    except Exception as error:  # on bad data, decoders raise nearly every built-in type
        cause = " ".join(str(error).split())[:160].rstrip(".") or "it cannot be decoded"
        if _LACKING.search(cause):
            raise UnsupportedFeatureError(name, f"a rare feature ({cause})") from None
        raise DamagedImageError(name, cause) from None
