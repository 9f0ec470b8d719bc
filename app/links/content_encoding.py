"""Undoes the `Content-Encoding` of an origin's or a bucket's answer."""

import asyncio
import re
from collections.abc import AsyncIterable, Callable

from zlib_ng import zlib_ng

from app.errors import SourceFailedError
from app.imaging.loading.input_file import format_of
from app.imaging.readers.support.signatures import GZIP
from app.links.source import Pieces

_OTHER_COMPRESSIONS = frozenset({"br", "zstd", "deflate", "compress"})
_HEAD_BYTES, _PIECE_BYTES = 64, 256 << 10


async def decoded(
    pieces: AsyncIterable[bytes], header: str, check: Callable[[int], None]
) -> Pieces:
    """Yield the file. Stores often mislabel intact bytes, so a label counts only if it fits them.

    `check` may refuse a number of compressed bytes, which could inflate to nothing for ever.
    """
    labels, rest, head = set(re.findall(r"[\w-]+", header.lower())), aiter(pieces), b""
    while labels and len(head) < _HEAD_BYTES and (piece := await anext(rest, None)) is not None:
        head += piece
    if labels & {"gzip", "x-gzip"} and head.startswith(GZIP):
        stream, piece, received = zlib_ng.decompressobj(16 + zlib_ng.MAX_WBITS), head, 0
        while piece is not None:
            check(received := received + len(piece))
            try:
                while piece and not stream.eof:
                    yield stream.decompress(piece, _PIECE_BYTES)
                    piece = stream.unconsumed_tail
                    await asyncio.sleep(0)
                piece = await anext(rest, None)
                yield stream.flush() if piece is None else b""
            except zlib_ng.error:  # type: ignore[misc]  # The stubs declare an instance.
                raise SourceFailedError("its gzip data is damaged") from None
        if not stream.eof:
            raise SourceFailedError("its gzip data is cut short")
        return
    if (others := labels & _OTHER_COMPRESSIONS) and not format_of(head):
        raise SourceFailedError(f"it compressed its answer with {min(others)}, and not with gzip")
    yield head
    async for piece in rest:
        yield piece
