"""Writes PNG and APNG, in chunks that can be sent as they are made."""

import struct
from collections.abc import Iterable, Iterator, Sequence
from itertools import count
from typing import Any

import numpy as np
from zlib_ng import zlib_ng

from app.imaging.options import Options
from app.imaging.output import Output
from app.imaging.writers.declaration import OutputFormat, Stream
from app.imaging.writers.frames import as_rgba, changed_areas, ticks, without_unused_alpha
from app.imaging.writers.pillow import exif_of
from kernels.palette.quantise import choose, words_of
from kernels.png.chunks import SIGNATURE, chunk
from kernels.png.write import HostRaster, Raster, compress
from kernels.samples import Pixels

_COLOUR_TYPES = {1: 0, 2: 4, 3: 2, 4: 6}
_INDEXED = 3
_CHUNK_BYTES = 256 << 10


def stream_png(
    image: Raster, compression: str = "fast", tags: Output[Any] | None = None
) -> Iterator[bytes]:
    """Yield the pieces of a still, full-colour PNG."""
    yield _head(image.shape, 8, _COLOUR_TYPES[image.shape[2]], tags)
    yield from (chunk(b"IDAT", *data) for data in _evenly(compress(image, compression)))
    yield chunk(b"IEND", b"")


def write_png(output: Output[Pixels], options: Options, _quality: int) -> bytes:
    """Write a PNG that has a palette, or is animated, or both."""
    frames, depth = without_unused_alpha(output.frames), 8
    if options.palette:  # All the frames must share one palette.
        frames, palette = _indexed(frames, options.palette, options.dither)
        depth = next(bits for bits in (1, 2, 4, 8) if len(palette) <= 1 << bits)
        parts = [
            _head(frames[0].shape, depth, _INDEXED, output),
            chunk(b"PLTE", palette[:, :3].tobytes()),
        ]
        if alpha := palette[:, 3].tobytes().rstrip(b"\xff"):
            parts.append(chunk(b"tRNS", alpha))
    else:
        parts = [_head(frames[0].shape, depth, _COLOUR_TYPES[frames[0].shape[2]], output)]
    if output.delays:
        parts.append(chunk(b"acTL", struct.pack(">II", len(frames), min(output.plays, 2**31 - 1))))
    sequence, delays = count(), ticks(output.delays, 1, 0xFFFF * 1000)
    for number, (frame, area) in enumerate(zip(frames, changed_areas(frames), strict=True)):
        if delays:
            unit = next(ms for ms in (1, 10, 1000) if delays[number] <= 0xFFFF * ms)
            place = (
                area.width,
                area.height,
                area.left,
                area.top,
                delays[number] // unit,
                1000 // unit,
            )
            parts.append(chunk(b"fcTL", struct.pack(">5I2H2x", next(sequence), *place)))
        raster = HostRaster(_packed(area.of(frame), depth))
        for data in _evenly(compress(raster, "small" if options.palette else options.compression)):
            parts.append(
                chunk(b"fdAT", next(sequence).to_bytes(4), *data)
                if number
                else chunk(b"IDAT", *data)
            )
    return b"".join((*parts, chunk(b"IEND", b"")))


def _indexed(frames: list[Pixels], colours: int, dither: bool) -> tuple[list[Pixels], Pixels]:
    film = np.stack([as_rgba(frame) for frame in frames])
    palette = choose(film, colours)
    indexes = [palette.indexes(frame, dither) for frame in film]
    for number in range(1, len(film) * dither):  # Areas that do not move must not flicker.
        is_still = words_of(film[number]) == words_of(film[number - 1])
        np.copyto(indexes[number], indexes[number - 1], where=is_still)
    return [each[:, :, None] for each in indexes], palette.entries


def _head(shape: Sequence[int], depth: int, colour_type: int, tags: Output[Any] | None) -> bytes:
    parts = [
        SIGNATURE,
        chunk(b"IHDR", struct.pack(">IIBB3x", shape[1], shape[0], depth, colour_type)),
    ]
    if tags and tags.profile:
        parts.append(chunk(b"iCCP", b"ICC profile\0\0" + zlib_ng.compress(tags.profile)))
    if tags and any(tags.credits):
        texts = zip((b"Author", b"Copyright"), tags.credits, strict=True)
        parts += [chunk(b"iTXt", key + bytes(5) + text.encode()) for key, text in texts if text]
        parts.append(chunk(b"eXIf", exif_of(tags.credits)))
    return b"".join(parts)


def _packed(samples: Pixels, depth: int) -> Pixels:
    if depth == 8:
        return samples
    padded = np.pad(samples, ((0, 0), (0, -samples.shape[1] % (8 // depth)), (0, 0)))
    shifted = padded.reshape(len(samples), -1, 8 // depth) << np.arange(
        8 - depth, -1, -depth, dtype=np.uint8
    )
    return np.asarray(shifted.sum(axis=2, dtype=np.uint8, keepdims=True))


def _evenly(pieces: Iterable[bytes]) -> Iterator[list[memoryview]]:
    """Regroup a stream into chunks of one size, so that every backend writes the same file."""
    held, size = list[memoryview](), 0
    for whole in pieces:
        piece = memoryview(whole)
        while size + len(piece) >= _CHUNK_BYTES:
            room = _CHUNK_BYTES - size
            yield [*held, piece[:room]]
            held, size, piece = [], 0, piece[room:]
        held.append(piece)
        size += len(piece)
    if size:
        yield held


def _streamer(options: Options) -> Stream | None:
    return None if options.palette or options.animated else stream_png


FORMAT = OutputFormat(
    name="png",
    media_type="image/png",
    suffixes=(".png", ".apng"),
    write=write_png,
    bytes_per_pixel=lambda options: 48 if options.palette else 5,
    nanoseconds_per_pixel=200,
    encodes_frames_together=lambda options: bool(options.palette),  # Frames share one palette.
    is_shown_everywhere=True,
    is_safe_in_process=lambda options: _streamer(options) is not None,
    streamer=_streamer,
)
