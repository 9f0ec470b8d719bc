"""Writes WebP through Pillow's libwebp.

An animation is assembled here from stills. libwebp's own encoder redraws only the pixels that
changed, and so leaves a trail of the colour that a lossy shape bled around itself.
"""

import struct
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from importlib import import_module

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from app.imaging.layout import Rectangle
from app.imaging.options import SHARP_COLOUR_QUALITY, Options
from app.imaging.output import Output
from app.imaging.writers.declaration import OutputFormat
from app.imaging.writers.frames import as_rgba, bounds, ticks, without_unused_alpha
from app.imaging.writers.pillow import exif_of, saved
from app.imaging.writers.sharp_webp import with_sharp_yuv
from kernels.palette.quantise import words_of
from kernels.samples import Pixels

Mask = NDArray[np.bool_]
Lossy = Callable[..., bytes]

_ANIMATED, _HAS_EXIF, _HAS_ALPHA, _HAS_PROFILE = 2, 8, 16, 32
_BLENDS, _REPLACES = b"\0", b"\2"
_LOSSLESS_EFFORT = 50
_METHODS = {"low": 2, "medium": 4, "high": 6}
_FRAME_METHODS = {"low": 1, "medium": 3, "high": 5}
# Method 6 searches the alpha plane exhaustively, which takes 100 times as long to save under 1%.
_MAX_ALPHA_METHOD = 5
_BLOCK = 8
_BLEED = 2
"""How far from a shape lossy coding moves its colour, in pixels."""
_MAX_REDRAWN_SHARE = 0.85
_MAX_FLAT_COLOURS = 256
_FRAMES_BETWEEN_COMPARISONS = 12


def write_webp(output: Output[Pixels], options: Options, quality: int) -> bytes:
    lossless = options.lossless
    if not output.delays:
        (pixels,), method = output.frames, _METHODS[options.effort]
        write = partial(_exactly, exact=True) if lossless else partial(_lossy, quality=quality)
        still = write(pixels, method=method)
        if not (output.profile or any(output.credits)):
            return still
        chunks = list(_picture(still))
        return _extended(output, _HAS_ALPHA * _has_transparency(pixels), chunks)
    frames = without_unused_alpha(output.frames)
    parts = [_chunk(b"ANIM", struct.pack("<IH", 0, min(output.plays, 0xFFFF)))]
    lossy = partial(_lossy, quality=quality, method=_FRAME_METHODS[options.effort])
    patches = _patches(frames, None if lossless else lossy)
    for (area, way, still), delay in zip(patches, ticks(output.delays, 1, 0xFFFFFF), strict=True):
        place = _numbers(area.left // 2, area.top // 2, area.width - 1, area.height - 1, delay)
        parts.append(_chunk(b"ANMF", b"".join((place, way, *_picture(still)))))
    return _extended(output, _ANIMATED | _HAS_ALPHA * (frames[0].shape[2] % 2 == 0), parts)


def _extended(output: Output[Pixels], flags: int, chunks: Sequence[bytes]) -> bytes:
    """Put the picture's chunks in a file with its profile and its credits."""
    (height, width, _), exif = output.frames[0].shape, exif_of(output.credits)
    flags |= _HAS_EXIF * bool(exif) | _HAS_PROFILE * bool(output.profile)
    head = [b"WEBP", _chunk(b"VP8X", bytes([flags, 0, 0, 0]) + _numbers(width - 1, height - 1))]
    head += [_chunk(b"ICCP", output.profile)] if output.profile else []
    return _chunk(b"RIFF", b"".join([*head, *chunks, _chunk(b"EXIF", exif) if exif else b""]))


def _has_transparency(pixels: Pixels) -> bool:
    return pixels.shape[2] % 2 == 0 and bool((pixels[:, :, -1] < 255).any())


def _lossy(pixels: Pixels, quality: int, method: int, exact: bool = False) -> bytes:
    if method > _MAX_ALPHA_METHOD and _has_transparency(pixels):
        method = _MAX_ALPHA_METHOD
    sharp = quality >= SHARP_COLOUR_QUALITY and with_sharp_yuv(pixels, quality, method, exact)
    return sharp or saved(pixels, "WEBP", quality=quality, method=method, exact=exact)


_exactly = partial(saved, name="WEBP", quality=_LOSSLESS_EFFORT, lossless=True)


def _patches(
    frames: Sequence[Pixels], lossy: Lossy | None
) -> Iterator[tuple[Rectangle, bytes, bytes]]:
    """Encode each frame's change.

    Flat art is often smaller without loss, and then does not bleed.
    """
    before, has_bled, ways = None, False, [lossy]
    for number, rgba in enumerate(map(as_rgba, frames)):
        changed = np.ones(rgba.shape[:2], bool) if before is None else words_of(rgba) != before
        before, redrawn = words_of(rgba), _widened(changed, _BLEED) if has_bled else changed
        if lossy and not _is_flat(before[redrawn]):
            ways = [lossy]
        elif number < 2 or number % _FRAMES_BETWEEN_COMPARISONS == 0:
            ways = list(dict.fromkeys([None, lossy]))
        way, patch = min(
            ((w, _patch(rgba, redrawn, w)) for w in ways), key=lambda each: len(each[1][2])
        )
        ways, has_bled = [way], has_bled or way is not None
        yield patch


def _patch(rgba: Pixels, redrawn: Mask, lossy: Lossy | None) -> tuple[Rectangle, bytes, bytes]:
    """Encode the redrawn area. It is blended only if all its new pixels are opaque."""
    left, top, width, height = bounds(redrawn)
    area = Rectangle(left & ~1, top & ~1, width + left % 2, height + top % 2)
    pixels, redrawn = area.of(rgba).copy(), redrawn[area.rows_and_columns]
    blends = redrawn.mean() < _MAX_REDRAWN_SHARE and (pixels[:, :, 3][redrawn] == 255).all()
    if blends:
        words_of(pixels)[~(_blocks_near(redrawn) if lossy else redrawn)] = 0x808080
        pixels[:, :, 3] *= redrawn
    still = lossy(pixels, exact=blends) if lossy else _exactly(pixels, method=1)
    return area, _BLENDS if blends else _REPLACES, still


def _is_flat(words: np.ndarray) -> bool:
    return not len(words) or bool(
        Image.fromarray(words.view("i4")[None]).getcolors(_MAX_FLAT_COLOURS)
    )


def _widened(mask: Mask, reach: int) -> Mask:
    for _ in range(reach):
        mask = mask.copy()
        for lines in (mask, mask.T):
            lines[1:] |= lines[:-1].copy()
            lines[:-1] |= lines[1:].copy()
    return mask


def _blocks_near(redrawn: Mask) -> Mask:
    """Mark the codec's blocks whose colour can reach a visible pixel."""
    touched = _widened(redrawn, 1)
    for axis, length in enumerate(redrawn.shape):
        touched = np.logical_or.reduceat(touched, range(0, length, _BLOCK), axis)
    return touched.repeat(_BLOCK, 0).repeat(_BLOCK, 1)[: len(redrawn), : redrawn.shape[1]]


def _picture(file: bytes) -> Iterator[bytes]:
    """Yield the alpha and colour chunks of a still."""
    start = 12
    while start < len(file):
        kind, length = struct.unpack_from("<4sI", file, start)
        end = start + 8 + length + length % 2
        if kind != b"VP8X":
            yield file[start:end]
        start = end


def _chunk(kind: bytes, body: bytes) -> bytes:
    return b"".join((struct.pack("<4sI", kind, len(body)), body, bytes(len(body) % 2)))


def _numbers(*values: int) -> bytes:
    return b"".join(value.to_bytes(3, "little") for value in values)


FORMAT = OutputFormat(
    name="webp",
    media_type="image/webp",
    suffixes=(".webp",),
    write=write_webp,
    bytes_per_pixel=lambda _options: 44,
    nanoseconds_per_pixel=300,
    default_quality=80,
    has_effort=True,
    can_be_lossless=True,
    max_side=16383,
    load_codec=partial(import_module, "PIL.WebPImagePlugin"),
)
