"""The input formats. A file goes only to the decoder that its first bytes name."""

import re
import struct
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from app.errors import DamagedImageError, FourtapError, UnsupportedFeatureError
from app.helpers.runner import IN_PROCESS, CrashError, Runner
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
from app.imaging.readers.source import Decoded, Frame, Source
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
# These take time in proportion to the file, in Python that cannot crash.
_HEADERS_OF_OUR_OWN = frozenset({"jpeg", "png", "bmp", "ico"})
_CODEC_BYTES = 20 << 20
_HEADER_BYTES = 32 << 20
_UNTOUCHED_WEBP_BYTES = 4 * 16384**2  # libwebp asks for its canvas as it opens a file
# How libheif, libavif and libjpeg say that the fault is not the file's.
_LACKING = re.compile(
    r"(?i)unsupported (feature|colou?r|codec|bit depth)|not (yet )?implemented|no decoding plugin"
)

# Pillow's warnings are of blemishes that leave the picture whole.
warnings.filterwarnings("ignore", module=r"PIL\.")


def header_needs_helper(data: bytes) -> bool:
    return sniff(data) not in _HEADERS_OF_OUR_OWN


def probe(
    data: bytes, runner: Runner = IN_PROCESS, frames: bool = False, credits: bool = False
) -> Source:
    """Counting the frames and finding the credits may take long, so each is done only if asked."""
    name = sniff(data)
    if name in _HEADERS_OF_OUR_OWN:
        return _read_header(name, data, frames, credits)
    allowance = _allowance(_UNTOUCHED_WEBP_BYTES if name == "webp" else _HEADER_BYTES, data)
    with _blaming_the_file_for_a_helper(name, runner):
        source = runner.call(allowance, _read_header_alone, name, data, frames, credits)
    source.data = data
    return source


def decode(source: Source, runner: Runner = IN_PROCESS) -> Decoded:
    if not source.needs_helper:
        return _decode(source)
    with _blaming_the_file_for_a_helper(source.format, runner):
        return runner.call(_allowance(source.decoding_bytes(), source.data), _decode, source)


def decode_shrunk(source: Jpeg, shrink: int) -> Decoded:
    with _blaming_the_file(source.format):
        return _checked(source.decode(shrink), source, shrink)


def animation(source: Source, runner: Runner = IN_PROCESS) -> Iterator[Frame]:
    """Each frame's pixels are valid until the next is asked for."""
    runner = runner if source.needs_helper else IN_PROCESS
    with _blaming_the_file_for_a_helper(source.format, runner):
        yield from runner.stream(
            _allowance(source.animating_bytes(), source.data), _animation, source
        )


def _read_header_alone(name: str, data: bytes, frames: bool, credits: bool) -> Source:
    source = _read_header(name, data, frames, credits)
    source.data = b""  # the caller has it
    return source


def _read_header(name: str, data: bytes, frames: bool, credits: bool) -> Source:
    with _blaming_the_file(name):
        source = _READERS[name](data)
        if min(source.size) < 1:
            raise ValueError("its header gives it no pixels")
    # Damage to either does not stop a resize.
    if frames:
        with suppress(FourtapError), _blaming_the_file(name):
            source.frames, source.plays = max(1, source.count_frames()), source.count_plays()
    if credits:
        with suppress(FourtapError), _blaming_the_file(name):
            source.credits = source.read_credits()
    return source


def _animation(source: Source) -> Iterator[Frame]:
    with _blaming_the_file(source.format):
        frames = source.animation()
        for _ in range(source.frames):  # no more than were counted against the limits
            frame = next(frames, None)
            if frame is None:
                raise ValueError("it has fewer frames than it says")
            _checked(Decoded(frame.pixels), source)
            yield frame


def _decode(source: Source) -> Decoded:
    with _blaming_the_file(source.format):
        return _checked(source.decode(), source)


def _checked(decoded: Decoded, source: Source, shrink: int = 1) -> Decoded:
    expected = shrunk(source.stored_height, shrink), shrunk(source.stored_width, shrink)
    if decoded.pixels.shape[:2] != expected:
        raise ValueError("its pixel data and its header disagree about the size")
    return decoded


def _allowance(estimate: int, data: bytes) -> int:
    """Generous, as the limit also counts memory that a decoder asks for and never touches."""
    return 2 * estimate + 4 * len(data) + _CODEC_BYTES


@contextmanager
def _blaming_the_file_for_a_helper(name: str, runner: Runner) -> Iterator[None]:
    try:
        yield
    except CrashError as ending:
        raise DamagedImageError(name, f"it crashed its decoder ({ending})") from None
    except MemoryError:
        if runner is IN_PROCESS:
            raise
        raise DamagedImageError(name, "it takes far more memory than its header implies") from None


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
