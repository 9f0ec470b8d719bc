"""PNG, in chunks that can be sent as they are made."""

import struct
from collections.abc import Iterable, Iterator

from kernels.png.chunks import SIGNATURE, chunk
from kernels.png.write import Raster, compress

_COLOUR_TYPES = {1: 0, 2: 4, 3: 2, 4: 6}
_CHUNK_BYTES = 256 << 10


def write_png(image: Raster, compression: str = "fast") -> Iterator[bytes]:
    height, width, channels = image.shape
    header = struct.pack(">IIBBBBB", width, height, 8, _COLOUR_TYPES[channels], 0, 0, 0)
    yield SIGNATURE + chunk(b"IHDR", header)
    yield from (chunk(b"IDAT", data) for data in _evenly(compress(image, compression)))
    yield chunk(b"IEND", b"")


def _evenly(pieces: Iterable[bytes]) -> Iterator[bytes]:
    """So that the file is the same however its stream was made."""
    held = b""
    for piece in pieces:
        held += piece
        whole = len(held) - len(held) % _CHUNK_BYTES
        yield from (held[start : start + _CHUNK_BYTES] for start in range(0, whole, _CHUNK_BYTES))
        held = held[whole:]
    if held:
        yield held
