"""Reads a Windows or OS/2 bitmap, as BMP and ICO files hold it, with transparency as in browsers.

Pillow reads few channel masks, and mistakes some palettes for another depth, so it is used only for
run-length compression.
"""

import io
import struct

import numpy as np
from PIL import BmpImagePlugin

from app.errors import UnsupportedFeatureError
from app.helpers.shared import empty
from app.imaging.readers.base import Decoded, Reader
from app.imaging.readers.support.samples import GREY_RAMP, looked_up, unpacked
from kernels.bands import bands
from kernels.samples import Pixels

_CORE, _INFO, _WITH_ALPHA_MASK, _OS2, _V5 = 12, 40, 56, (16, 64), 124
_PLAIN, _RLE8, _RLE4, _MASKS, _ALPHA_MASKS = 0, 1, 2, 3, 6
_FOREIGN = {4: "a JPEG inside", 5: "a PNG inside"}
_FOREIGN_ON_OS2 = {3: "Huffman compression", 4: "24-bit run-length compression"}
_USUAL_MASKS = {16: (0x7C00, 0x3E0, 0x1F), 24: (0xFF0000, 0xFF00, 0xFF)}
_USUAL_MASKS[32] = _USUAL_MASKS[24]


class BitmapReader(Reader):
    """Reads the bitmap whose header is at `start`.

    Without `pixels_at`, pixels follow the palette.
    """

    format = "bmp"

    def __init__(self, data: bytes, start: int, pixels_at: int = 0) -> None:
        super().__init__(data)
        self._start = start
        (self._header_bytes,) = struct.unpack_from("<I", data, start)
        header = data[start : start + min(self._header_bytes, _V5)]
        if len(header) < min(max(self._header_bytes, _CORE), _V5):
            raise ValueError("its header is cut short")
        layout = "<4xHH2xH" if self._header_bytes == _CORE else "<4xii2xH"
        self.stored_width, height, self._depth = struct.unpack_from(layout, header)
        self.stored_height, self._top_down = abs(height), height < 0
        self._compression, colours = struct.unpack_from("<I12xI", header.ljust(_INFO, b"\0"), 16)
        self._check_supported()
        self._has_runs = self._compression in (_RLE8, _RLE4)

        listed = {_MASKS: 3, _ALPHA_MASKS: 4}.get(self._compression, 0)
        self._masks = self._read_masks(listed)
        self.has_alpha = len(self._masks) == 4
        self.has_palette = self._depth <= 8
        self._palette_at = start + max(self._header_bytes, _INFO + 4 * listed if listed else 0)
        self._colours = colours or (1 << self._depth if self._depth <= 8 else 0)
        self._entry_bytes = 3 if self._header_bytes == _CORE else 4
        palette_end = self._palette_at + self._colours * self._entry_bytes
        # Some writers leave the palette out of the offset.
        is_valid = pixels_at > self._palette_at or (pixels_at and self._depth > 8)
        self._pixels_at = pixels_at if is_valid else palette_end

    def _check_supported(self) -> None:
        foreign = _FOREIGN_ON_OS2 if self._header_bytes in _OS2 else _FOREIGN
        if self._compression in foreign:
            raise UnsupportedFeatureError(self.format, foreign[self._compression])
        if self._depth == 64:
            raise UnsupportedFeatureError(self.format, "64 bits a pixel")
        depths = {_PLAIN: (1, 2, 4, 8, 16, 24, 32), _RLE8: (8,), _RLE4: (4,)}
        depths |= dict.fromkeys((_MASKS, _ALPHA_MASKS), (16, 24, 32))
        if self._depth not in depths.get(self._compression, ()):
            raise ValueError(
                f"compression {self._compression} at {self._depth} bits does not exist"
            )

    def _read_masks(self, listed: int) -> tuple[int, ...]:
        at = self._start + _INFO
        masks = struct.unpack_from("<3I", self.data, at) if listed else ()
        if not any(masks):
            masks = _USUAL_MASKS.get(self._depth, ())
        names_alpha = self._header_bytes >= _WITH_ALPHA_MASK and self._header_bytes not in _OS2
        if listed == 4 or (names_alpha and self._depth in (16, 32)):
            alpha = struct.unpack_from("<I", self.data, at + 12)[0] & (1 << self._depth) - 1
            if alpha and not any(alpha & mask for mask in masks):
                return *masks, alpha
        return masks

    def decode(self) -> Decoded:
        pixels = self._colour()
        if len(self._masks) == 4 and not pixels[:, :, 3].any():
            pixels[:, :, 3] = self._unstated_alpha()
        return Decoded(pixels, self._profile())

    def _unstated_alpha(self) -> Pixels | int:
        """Return the alpha to use when the file's alpha channel is all zero, which means unused."""
        return 255

    def _colour(self) -> Pixels:
        if self._has_runs:
            return looked_up(self._run_length_indexes(), self._palette())
        rows = self._rows(self._pixels_at, self._depth, self._stride(self._depth))
        if self._depth <= 8:
            return looked_up(unpacked(rows, self.stored_width, self._depth), self._palette())
        step = self._depth // 8
        stored = rows.reshape(len(rows), self.stored_width, step)
        pixels = empty((*stored.shape[:2], len(self._masks)))
        for band in bands(self.stored_width, len(rows)):
            for channel, mask in enumerate(self._masks):
                pixels[band, :, channel] = _masked(stored[band], mask)
        return pixels

    def _rows(self, start: int, depth: int, stride: int) -> Pixels:
        """Return the rows from the top down, without their padding, which the last one may lack."""
        length = -(-self.stored_width * depth // 8)
        if start + stride * (self.stored_height - 1) + length > len(self.data):
            raise ValueError("its pixel data ends early")
        rows = np.ndarray((self.stored_height, length), np.uint8, self.data, start, (stride, 1))
        return rows if self._top_down else rows[::-1]

    def _stride(self, depth: int) -> int:
        return -(-self.stored_width * depth // 32) * 4

    def _palette(self) -> Pixels:
        entries = self.data[self._palette_at :][: min(self._colours, 256) * self._entry_bytes]
        palette = np.frombuffer(entries, np.uint8).reshape(-1, self._entry_bytes)[:, 2::-1]
        ramp = GREY_RAMP[::255] if len(palette) == 2 else GREY_RAMP[: len(palette)]
        return palette[:, :1] if np.array_equal(palette, ramp) and not self.has_alpha else palette

    def _run_length_indexes(self) -> Pixels:
        height = -self.stored_height if self._top_down else self.stored_height
        fields = _INFO, self.stored_width, height, 1, self._depth, self._compression, 256
        header = (
            struct.pack("<IiiHHI12xI4x", *fields) + np.pad(GREY_RAMP, ((0, 0), (0, 1))).tobytes()
        )
        # Run-length data is aligned in the file, so the runs keep an even offset.
        return np.asarray(
            BmpImagePlugin.DibImageFile(io.BytesIO(header + self.data[self._pixels_at :]))
        )

    def _profile(self) -> bytes | None:
        header = self.data[self._start : self._start + _V5]
        if self._header_bytes != _V5 or header[56:60] != b"DEBM":
            return None
        offset, length = struct.unpack_from("<II", header, 112)
        return self.data[self._start + offset : self._start + offset + length]


class IconBitmapReader(BitmapReader):
    """Reads an icon's bitmap.

    A one-bit mask follows its pixels, and counts in its stated height.
    """

    format = "ico"

    def __init__(self, data: bytes, start: int, end: int) -> None:
        super().__init__(data, start)
        self._end = end
        self.stored_height //= 2
        self.has_alpha = True
        if self._has_runs:
            raise UnsupportedFeatureError(self.format, "run-length compression")
        if self._depth == 32 and self._compression == _PLAIN:
            self._masks = (*self._masks[:3], 0xFF000000)

    def decode(self) -> Decoded:
        pixels, profile = super().decode()
        if pixels.shape[2] < 4:
            pixels = np.dstack([pixels, self._unstated_alpha()])
        return Decoded(pixels, profile)

    def _unstated_alpha(self) -> Pixels | int:
        start = self._pixels_at + self._stride(self._depth) * self.stored_height
        stride = self._stride(1)
        if self._end <= len(self.data) and start == self._end:
            return 255
        if self._end - start == -(-self.stored_width // 8) * self.stored_height:
            stride = -(-self.stored_width // 8)  # Pillow leaves the padding out.
        return unpacked(~self._rows(start, 1, stride), self.stored_width, 1) * np.uint8(255)


def is_uncompressed_without_profile(data: bytes, start: int) -> bool:
    """Return whether the bitmap whose header is at `start` is safe to read in-process."""
    header = data[start : start + 60]
    has_runs = header[0] > 16 and header[16] in (_RLE8, _RLE4)
    return not has_runs and header[56:] != b"DEBM"


def _masked(stored: Pixels, mask: int) -> Pixels:
    """Extract one channel from little-endian pixels."""
    shift = max(0, (mask & -mask).bit_length() - 1)
    top, first = mask >> shift, shift // 8
    if top == 255 and shift % 8 == 0:
        return stored[:, :, first]
    places = range(first, min(stored.shape[2], -(-mask.bit_length() // 8)))
    words = sum((stored[:, :, n].astype(np.int64) << 8 * n for n in places), np.int64())
    return np.asarray((words >> shift & top) * 255 // max(top, 1), np.uint8)
