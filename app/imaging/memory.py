"""Every estimate of the memory that work needs, from above. `make soak` sets them beside use."""

from typing import NamedTuple

from app.imaging import effects
from app.imaging.formats import DRAWINGS
from app.imaging.options import Options
from app.imaging.readers import shrinking
from app.imaging.readers.sniff import sniff
from app.imaging.readers.source import Data, Header, Need

# Bands, row caches and codec state; then the tap tables while they are being computed.
_FIXED_BYTES = 4 << 20
_BYTES_PER_SIDE_PIXEL = 512
_BYTES_PER_FRAME = 4 << 10
_HEADER_BYTES = 8 << 20
_DRAWING_HEADER_BYTES = 64 << 20  # the whole page is parsed
# A canvas, a copy of it to restore, and the frame on its way.
_ANIMATING_BYTES_PER_PIXEL = 16
# What codecs ask for and hardly touch. TIFF's is the largest window of LZMA and Zstandard.
_UNTOUCHED_BYTES = {"tiff": 160 << 20, "avif": 64 << 20, "encoder": 128 << 20}
_UNTOUCHED_BYTES |= dict.fromkeys(DRAWINGS, 64 << 20)  # and layers that no header foretells
_USUALLY_UNTOUCHED_BYTES = 32 << 20
_PROFILE_BYTES = 32 << 20


class _Coding(NamedTuple):
    """The peak of decoding a pixel, with its result."""

    fixed: float = 0
    of_samples: int = 0
    """Times the header's `pixel_bytes`."""
    file_copies: int = 0
    drafted: tuple[float, float] | None = None
    """With a shortcut, in place of those: for each pixel stored, and for each that it gives."""


CODINGS = {
    "jpeg": _Coding(of_samples=1, file_copies=2),  # as it is repaired
    "jpeg whole": _Coding(of_samples=2, file_copies=2),
    "png bytes": _Coding(of_samples=1),
    "png": _Coding(1, of_samples=3),
    "webp": _Coding(12),
    "webp planes": _Coding(3, drafted=(1.5, 3)),
    "webp frames": _Coding(24),
    "gif": _Coding(10),
    "avif": _Coding(24),
    "heic": _Coding(of_samples=19),
    "heic tiles": _Coding(of_samples=19, drafted=(0, 9)),  # the result is turned, and handed over
    "tiff strips": _Coding(of_samples=1),
    "tiff rows": _Coding(of_samples=1),
    "tiff array": _Coding(of_samples=1),
    "tiff grey": _Coding(3, file_copies=2),
    "tiff": _Coding(8, of_samples=3, file_copies=2),
    "bmp": _Coding(8),
    "ico": _Coding(16),
    "jxl": _Coding(of_samples=3),
    "pdf": _Coding(12),  # with a layer or two for transparency
    "svg": _Coding(24),
}

# An encoder's working memory and its output, for each pixel.
_WRITING = {"png": 5, "jpeg": 8, "webp": 44, "avif": 68, "gif": 48}
_PROGRESSIVE = 20
_FILE = 22
"""An animation's, with the copies that it passes through."""


def header_bytes(data: Data) -> int:
    """In a helper."""
    fixed = _DRAWING_HEADER_BYTES if sniff(data) in DRAWINGS else _HEADER_BYTES
    return fixed + _crossing_bytes(data)


def reading_bytes(header: Header, data: Data, need: Need | None, with_helper: bool) -> int:
    coding = CODINGS[header.coding]
    shrink = shrinking.surely(header, need) if need else 1
    each = (coding.fixed + coding.of_samples * header.pixel_bytes) / shrink**2
    if need and need.method and coding.drafted:
        each = coding.drafted[0] + coding.drafted[1] / shrink**2
    copies = coding.file_copies * len(data) + _crossing_bytes(data) * with_helper
    return int(each * header.pixels) + header.held_bytes + copies


def animating_bytes(header: Header, data: Data, with_helper: bool) -> int:
    canvases = header.pixels * _ANIMATING_BYTES_PER_PIXEL
    return reading_bytes(header, data, None, with_helper) + canvases


def finishing_bytes(options: Options, longest_side: int, pixels: int, frames: int) -> int:
    """From decoded pixels to files. `pixels` are those of one frame of every output."""
    # An output exists twice while it is turned, padded or flattened, or put in an archive.
    outputs = frames * (8 * pixels + _BYTES_PER_FRAME * len(options.sizes))
    fixed = _FIXED_BYTES + longest_side * _BYTES_PER_SIDE_PIXEL
    fixed += effects.working_bytes(options, longest_side, pixels)
    return fixed + outputs + writing_bytes(options, pixels, frames)


def writing_bytes(options: Options, pixels: int, frames: int) -> int:
    """For `frames` of that many pixels each."""
    if options.format == "png" and options.palette:
        return pixels * frames * _WRITING["gif"]
    is_progressive = options.format == "jpeg" and options.progressive
    is_searched = bool(options.max_bytes) and options.format not in ("png", "gif")
    files = frames * (frames > 1) + is_searched
    return pixels * ((_PROGRESSIVE if is_progressive else _WRITING[options.format]) + files * _FILE)


def profile_bytes(profile: bytes) -> int:
    return _PROFILE_BYTES + 4 * len(profile)


def allowance(codec: str, estimate: int) -> int:
    """A helper's limit is generous, as it also counts memory that is never touched."""
    return 2 * estimate + _UNTOUCHED_BYTES.get(codec, _USUALLY_UNTOUCHED_BYTES)


def _crossing_bytes(data: Data) -> int:
    """A copy in shared memory, the helper's own, and its codec's."""
    return 3 * len(data) if isinstance(data, bytes) else 0
