"""The input formats. A file goes only to the decoder that its first bytes name."""

import struct
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from PIL import Image, UnidentifiedImageError

from app.errors import DamagedImageError, FourtapError, InputTooLargeError
from app.imaging.readers.bmp import Bmp, open_ico
from app.imaging.readers.gif import Gif
from app.imaging.readers.heif import Avif, Heic
from app.imaging.readers.jpeg import Jpeg
from app.imaging.readers.jxl import Jxl
from app.imaging.readers.pillow import Webp
from app.imaging.readers.png import Png
from app.imaging.readers.sniff import sniff
from app.imaging.readers.source import Decoded, Source, shrunk
from app.imaging.readers.tiff import Tiff

_READERS: dict[str, Callable[[bytes], Source]] = {
    "jpeg": Jpeg,
    "png": Png,
    "webp": Webp,
    "gif": Gif,
    "avif": Avif,
    "heic": Heic,
    "tiff": Tiff,
    "bmp": Bmp,
    "ico": open_ico,
    "jxl": Jxl,
}


def configure_pillow(max_pixels: int) -> None:
    """Our own limit applies first, so Pillow's must not be lower. Its warnings are harmless."""
    if Image.MAX_IMAGE_PIXELS is not None:
        Image.MAX_IMAGE_PIXELS = max(Image.MAX_IMAGE_PIXELS, max_pixels)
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


def decode(source: Source, shrink: int) -> Decoded:
    with _blaming_the_file(source.format):
        decoded = source.decode(shrink)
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
    except Image.DecompressionBombError:
        raise InputTooLargeError(
            "The image has more pixels than FOURTAP_MAX_INPUT_PIXELS allows. Send a smaller one."
        ) from None
    except (UnidentifiedImageError, struct.error, IndexError, KeyError):
        raise DamagedImageError(name, "its header is incomplete or invalid") from None
    except Exception as error:  # on bad data, decoders raise nearly every built-in type
        cause = " ".join(str(error).split())[:160].rstrip(".") or "it cannot be decoded"
        raise DamagedImageError(name, cause) from None
