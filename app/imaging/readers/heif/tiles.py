"""Reads the HEIC that phones write, a grid of 8-bit 4:2:0 tiles, with FFmpeg's faster decoder.

FFmpeg gets only the tiles' HEVC data, so none of its demuxers or other decoders sees an upload.
"""

import struct
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

from app.imaging.layout import Rectangle
from app.imaging.orientation import UPRIGHT, Orientation
from app.imaging.readers.base import DecodedRegion, Placement
from app.imaging.readers.heif.boxes import Properties, item_properties, items_of
from app.imaging.readers.support.reducer import PlanesReducer
from kernels import parallel
from kernels.extensions import optional_extension
from kernels.planes import Matrix
from kernels.samples import Pixels
from kernels.transposition import transpose

# These are the shares of red and blue in luma, by the code points of ITU-T H.273.
_SHARES = {1: (0.2126, 0.0722), 9: (0.2627, 0.0593)} | dict.fromkeys((2, 5, 6), (0.299, 0.114))
_FULL_RANGE = 2
# A thread holds its decoder's frames and two finished ones.
_MAX_SHARED_TILE_PIXELS = parallel.THREAD_BYTES // 12
_HARMLESS = {b"hvcC", b"ispe", b"colr", b"pixi", b"clli", b"mdcv", b"amve", b"udes"}
_FORMAT_AT, _420_IN_8_BITS = 16, (1, 0, 0)


@cache
def ffmpeg() -> Any:
    """Return PyAV, or None without the speed extra."""
    return optional_extension("av")


@dataclass(frozen=True)
class Grid:
    width: int
    height: int
    """The width and the height are those before the picture is turned."""
    orientation: Orientation
    columns: int
    tile_width: int
    tile_height: int
    tiles: list[tuple[bytes, list[memoryview]]]
    """The parameter sets and the data of each tile."""
    named_matrix: Matrix | None

    def read(self, upright: Rectangle, factor: int, profile: bytes | None) -> DecodedRegion:
        """Decode a region, shrunk by the factor. Raise ValueError if FFmpeg refuses the data."""
        size = self.orientation.turned_size(self.width, self.height)
        region, reducer = self.orientation.to_stored(upright, size), None
        for top, matrix, planes in self._rows_of_tiles():
            reducer = reducer or PlanesReducer(region, self.named_matrix or matrix, factor)
            reducer.take(*planes, top=top)
        assert reducer
        return _turned(reducer.part(profile), self.orientation, size)

    def _rows_of_tiles(self) -> Iterator[tuple[int, Matrix, tuple[Pixels, Pixels, Pixels]]]:
        height, width = self.tile_height // 2, self.tile_width // 2
        luma, cb, cr = (
            np.empty((n * height, self.columns, n * width), np.uint8) for n in (2, 1, 1)
        )
        for number, frame in enumerate(self._frames()):
            row, column = divmod(number, self.columns)
            if (frame.width, frame.height) != (self.tile_width, self.tile_height):
                raise ValueError("a tile has the wrong size")
            if frame.format.name not in ("yuv420p", "yuvj420p") or frame.colorspace not in _SHARES:
                raise ValueError("a tile has other samples than its header says")
            for plane, into in zip(frame.planes, (luma, cb, cr), strict=True):
                samples = np.frombuffer(plane, np.uint8).reshape(plane.height, -1)
                into[:, column] = samples[:, : plane.width]
            if column == self.columns - 1:
                matrix = Matrix.of(*_SHARES[frame.colorspace], frame.color_range == _FULL_RANGE)
                flat = luma.reshape(2 * height, -1), cb.reshape(height, -1), cr.reshape(height, -1)
                yield row * self.tile_height, matrix, flat

    def _frames(self) -> Iterator[Any]:
        decode = partial(_decode_tile, threading.local())
        is_small = self.tile_width * self.tile_height <= _MAX_SHARED_TILE_PIXELS
        return parallel.map_pieces(decode, self.tiles) if is_small else map(decode, self.tiles)


def _decode_tile(own: threading.local, tile: tuple[bytes, list[memoryview]]) -> Any:
    """Each thread keeps a decoder in `own`, for as long as the parameter sets stay the same."""
    av, (parameter_sets, pieces) = ffmpeg(), tile
    try:
        if getattr(own, "parameter_sets", None) != parameter_sets:
            own.decoder, own.parameter_sets = av.CodecContext.create("hevc", "r"), parameter_sets
            own.decoder.extradata, own.decoder.thread_count = parameter_sets, 1
            own.decoder.options = {"err_detect": "explode"}
        frames = own.decoder.decode(_padded_packet(b"".join(pieces))) + own.decoder.decode(None)
        own.decoder.flush_buffers()
    except av.FFmpegError as error:
        raise ValueError(error.strerror) from None
    (frame,) = frames
    return frame


def _padded_packet(data: bytes) -> Any:
    """Copy the data into a packet that FFmpeg allocates.

    FFmpeg's decoders read beyond a packet's end and require zeros there. `Packet(data)` would
    borrow our buffer, which has none.
    """
    packet = ffmpeg().Packet(len(data))
    packet.update(data)
    return packet


def grid_in(file: bytes) -> Grid | None:
    """Return None without FFmpeg, or for any other layout. A single picture is a grid of one."""
    try:
        return _grid(file) if ffmpeg() else None
    except (ValueError, LookupError, struct.error):
        return None


def _grid(file: bytes) -> Grid | None:
    (primary, properties), items = item_properties(file), items_of(file)
    own = properties[primary]
    width, height = _size(own)
    columns, rows, parts = 1, 1, [primary]
    if items[primary].kind == b"grid":
        description, parts = b"".join(items[primary].pieces), items[primary].parts
        rows, columns = description[2] + 1, description[3] + 1
        stated_size = struct.unpack(">4xII" if description[1] & 1 else ">4xHH", description)
        if stated_size != (width, height):
            return None
    ((tile_width, tile_height),) = {_size(properties[part]) for part in parts}
    tiles = [(bytes(dict(properties[part])[b"hvcC"]), items[part].pieces) for part in parts]
    is_usual = (
        len(parts) == columns * rows
        and 0 <= columns * tile_width - width < tile_width
        and 0 <= rows * tile_height - height < tile_height
        and tile_width % 2 == tile_height % 2 == 0
        and all(items[part].kind == b"hvc1" for part in parts)
        and all(dict(properties[part]).keys() <= _HARMLESS for part in parts if part != primary)
        and all(tuple(b & 3 for b in sets[_FORMAT_AT:][:3]) == _420_IN_8_BITS for sets, _ in tiles)
    )
    orientation = UPRIGHT
    for kind, body in own:
        if kind == b"irot":
            orientation = orientation.then(-90 * (body[0] & 3), "none")
        elif kind == b"imir":
            orientation = orientation.then(0, "horizontal" if body[0] & 1 else "vertical")
        elif kind not in _HARMLESS:
            return None
    matrix = _named_matrix(own + properties[parts[0]])
    sizes = width, height, orientation, columns, tile_width, tile_height
    return Grid(*sizes, tiles, matrix) if is_usual else None


def _size(properties: Properties) -> tuple[int, int]:
    width, height = struct.unpack(">4xII", dict(properties)[b"ispe"])
    return width, height


def _named_matrix(properties: Properties) -> Matrix | None:
    for kind, body in properties:
        if kind == b"colr" and bytes(body[:4]) == b"nclx":
            code, flags = struct.unpack_from(">8xHB", body)
            return Matrix.of(*_SHARES[code], is_full_range=flags > 127)
    return None


def _turned(
    part: DecodedRegion, orientation: Orientation, upright_size: tuple[int, int]
) -> DecodedRegion:
    """Turn the region upright, as libheif would. A mirrored cell may start before the picture."""
    assert isinstance(part.pixels, np.ndarray)
    pixels, (left, top, shrink, _) = part.pixels, part.placement
    if orientation.transposed:
        # Mirroring costs nothing while the columns are still rows.
        pixels, left, top = transpose(pixels[::-1] if orientation.mirror_x else pixels), top, left
    elif orientation.mirror_x:
        pixels = np.stack([plane[:, ::-1] for plane in np.moveaxis(pixels, 2, 0)], axis=2)
    if orientation.mirror_x:
        left = upright_size[0] - left - shrink * pixels.shape[1]
    if orientation.mirror_y:
        pixels, top = pixels[::-1], upright_size[1] - top - shrink * len(pixels)
    pixels = np.ascontiguousarray(pixels)
    return DecodedRegion(pixels, part.profile, Placement(left, top, shrink))
