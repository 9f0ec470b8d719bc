"""PNG: we pick out the chunks that make the picture, and a library decodes them.

No decoder sees text chunks, so they can neither fail a request nor inflate without bound.
"""

import io
import struct
from collections.abc import Iterator

import numpy as np
from isal import isal_zlib
from PIL import Image, PngImagePlugin

from app.imaging.orientation import from_exif
from app.imaging.readers import cicp, png_fast
from app.imaging.readers.pillow import copy_bands, to_array
from app.imaging.readers.source import Decoded, Source
from kernels.png.chunks import SIGNATURE, chunk
from kernels.samples import Pixels

MAX_PROFILE_BYTES = 16 << 20

_GREY, _RGB, _PALETTE, _GREY_ALPHA, _RGBA = 0, 2, 3, 4, 6
_CHANNELS = {_GREY: 1, _RGB: 3, _PALETTE: 1, _GREY_ALPHA: 2, _RGBA: 4}
_DEPTHS = {_GREY: (1, 2, 4, 8, 16), _PALETTE: (1, 2, 4, 8)}
_ESSENTIAL = frozenset({b"IHDR", b"PLTE", b"tRNS"})
_KEPT = _ESSENTIAL | {b"iCCP", b"cICP", b"eXIf", b"acTL"}
_MOST_SURPLUS_BYTES = 1 << 20
_MOST_CHUNKS = 500_000
# Each interlace pass's first column and row, and its steps.
_ADAM7 = (
    (0, 0, 8, 8), (4, 0, 8, 8), (0, 4, 4, 8), (2, 0, 4, 4), (0, 2, 2, 4), (1, 0, 2, 2), (0, 1, 1, 2)
)  # fmt: skip


class Png(Source):
    format = "png"

    def __init__(self, data: bytes) -> None:
        self._data = memoryview(data)
        self._chunks: dict[bytes, memoryview] = {}
        self._pixel_chunks = slice(0, 0)
        for kind, start, end in _chunks(self._data, len(SIGNATURE)):
            if kind == b"IDAT":
                self._pixel_chunks = slice(self._pixel_chunks.start or start, end)
            elif kind in _KEPT and kind not in self._chunks:
                if _is_intact(self._data, start, end):
                    self._chunks[kind] = self._data[start + 8 : end - 4]
                elif kind in _ESSENTIAL:
                    raise ValueError(f"its {kind.decode()} chunk fails its checksum")
        self.stored_width, self.stored_height, self._depth, self._type, _, _, self._interlaced = (
            struct.unpack(">IIBBBBB", self._chunks[b"IHDR"])
        )
        if self._type not in _CHANNELS or self._depth not in _DEPTHS.get(self._type, (8, 16)):
            raise ValueError(f"colour type {self._type} at {self._depth} bits does not exist")
        self._channels = _CHANNELS[self._type]
        self.has_alpha = self._type in (_GREY_ALPHA, _RGBA) or b"tRNS" in self._chunks
        self.orientation = from_exif(bytes(self._chunks.get(b"eXIf", b"")))
        self.bytes_per_pixel = 8
        if self._type == _RGB and self.has_alpha:
            self.bytes_per_pixel = 16

    def decoding_bytes(self, shrink: int) -> int:
        general = super().decoding_bytes(shrink)
        fast = png_fast.peak_bytes(self.stored_width * self.stored_height * self._channels)
        profile = 2 * MAX_PROFILE_BYTES if b"iCCP" in self._chunks else 0
        inflated_profile = min(profile, 2048 * len(self._chunks.get(b"iCCP", b"")))
        return max(general, fast) + len(self._data) + inflated_profile

    def count_frames(self) -> int:
        return int.from_bytes(self._chunks.get(b"acTL", b"\1")[:4])

    def decode(self, shrink: int) -> Decoded:
        if not self._pixel_chunks.stop:
            raise ValueError("it has no pixel data")
        file = self._bare_file()
        pixels = None
        is_plain = self._depth == 8 and self._type != _PALETTE and b"tRNS" not in self._chunks
        # libspng stops at the last row, before any checksum, so it gets only intact chunks.
        chunks = self._data[self._pixel_chunks]
        if is_plain and all(_is_intact(chunks, start, end) for _, start, end in _chunks(chunks, 0)):
            pixels = png_fast.decode(file, (self.stored_height, self.stored_width, self._channels))
        return Decoded(self._through_pillow(file) if pixels is None else pixels, self._profile())

    def _bare_file(self) -> bytes:
        kinds = [b"IHDR"]
        if self._type == _PALETTE:
            if b"PLTE" not in self._chunks:
                raise ValueError("it has no palette")
            kinds += [b"PLTE", b"tRNS"] if self.has_alpha else [b"PLTE"]
        head = (chunk(kind, bytes(self._chunks[kind])) for kind in kinds)
        return b"".join((SIGNATURE, *head, self._data[self._pixel_chunks], chunk(b"IEND", b"")))

    def _through_pillow(self, file: bytes) -> Pixels:
        self._check_complete()
        image = PngImagePlugin.PngImageFile(io.BytesIO(file))
        if self._type == _GREY_ALPHA and self._depth == 16:  # Pillow opens this one as RGBA
            return copy_bands(image, 2, lambda band: np.asarray(band)[:, :, 2:])
        pixels = to_array(image).pixels
        if (
            self._type in (_GREY, _RGB)
            and len(self._chunks.get(b"tRNS", b"")) >= 2 * self._channels
        ):
            return np.dstack([pixels, self._colour_key_alpha(file, image)])
        return pixels

    def _colour_key_alpha(self, file: bytes, image: Image.Image) -> Pixels:
        """Compares at the file's own depth, which Pillow does only for 8 bits."""
        top = (1 << self._depth) - 1
        key = np.frombuffer(self._chunks[b"tRNS"], ">u2", self._channels) & top
        if self._depth < 16:
            return _alpha_without(
                image.convert("L") if self._depth == 1 else image, key * (255 // top)
            )
        if self._type == _GREY:
            return _alpha_without(image, key)
        # Pillow keeps the high bytes of RGB; read as little-endian, it gives the low ones.
        low_bytes = PngImagePlugin.PngImageFile(io.BytesIO(file))
        low_bytes.tile = [tile._replace(args="RGB;16L") for tile in low_bytes.tile]
        return _alpha_without(image, key >> 8) | _alpha_without(low_bytes, key & 255)

    def _check_complete(self) -> None:
        """Pillow ignores the checksums, and leaves rows black if the stream ends too soon."""
        missing = self._inflated_bytes()
        inflater = isal_zlib.decompressobj()
        for piece in self._compressed_pieces():
            missing -= len(inflater.decompress(piece))
            if missing < -_MOST_SURPLUS_BYTES:
                raise ValueError("it has far more pixel data than its header says")
            if inflater.eof:
                break
        if missing > 0 or not inflater.eof:
            raise ValueError("its pixel data ends early")

    def _inflated_bytes(self) -> int:
        total = 0
        for left, top, x_step, y_step in _ADAM7 if self._interlaced else [(0, 0, 1, 1)]:
            if columns := len(range(left, self.stored_width, x_step)):
                row_bytes = 1 + (columns * self._channels * self._depth + 7) // 8
                total += row_bytes * len(range(top, self.stored_height, y_step))
        return total

    def _compressed_pieces(self) -> Iterator[memoryview]:
        step = 2048  # deflate expands at most about a thousandfold
        chunks = self._data[self._pixel_chunks]
        for kind, start, end in _chunks(chunks, 0):
            if kind == b"IDAT":
                body = chunks[start + 8 : end - 4]
                yield from (body[at : at + step] for at in range(0, len(body), step))

    def _profile(self) -> bytes | None:
        named = self._chunks.get(b"cICP", b"")
        if len(named) == 4 and (profile := cicp.profile_for(named[0], named[1])):
            return profile
        _, _, compressed = bytes(self._chunks.get(b"iCCP", b"")).partition(b"\0")
        inflater = isal_zlib.decompressobj()
        try:
            profile = inflater.decompress(compressed[1:], MAX_PROFILE_BYTES)
        except isal_zlib.error:  # type: ignore[misc]  # its stub declares an instance
            return None
        return profile if inflater.eof else None


def _alpha_without(image: Image.Image, key: np.ndarray) -> Pixels:
    return copy_bands(
        image, 1, lambda band: (np.atleast_3d(np.asarray(band)) != key).any(axis=2) * 255
    )


def _is_intact(data: memoryview, start: int, end: int) -> bool:
    return isal_zlib.crc32(data[start + 4 : end - 4]).to_bytes(4) == data[end - 4 : end]


def _chunks(data: memoryview, start: int) -> Iterator[tuple[bytes, int, int]]:
    """Each chunk's type and bounds. In a truncated file, the last one ends past the data."""
    for _ in range(_MOST_CHUNKS):
        if start + 8 > len(data):
            return
        length, kind = struct.unpack_from(">I4s", data, start)
        if kind == b"IEND":
            return
        yield kind, start, start + 12 + length
        start += 12 + length
    raise ValueError(f"it has more than {_MOST_CHUNKS} chunks")
