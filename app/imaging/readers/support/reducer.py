"""Shrinks a picture by a whole factor as its rows arrive, so that it is never held whole."""

import numpy as np

from app.helpers.shared import empty
from app.imaging.layout import Rectangle
from app.imaging.readers.base import DecodedRegion, Placement
from kernels import planes
from kernels.bands import bands
from kernels.dispatch.selection import cpu_backend
from kernels.jpeg.scan import shrunk
from kernels.resample.axis import Axis
from kernels.resample.plan import build_plan
from kernels.samples import Pixels

_BAND_PIXELS = 1 << 18


class Reducer:
    """Shrinks rows of pixels. Each pixel of the result is the mean of its cell."""

    def __init__(self, width: int, height: int, channels: int, factor: int) -> None:
        self.pixels = empty((shrunk(height, factor), shrunk(width, factor), channels))
        self._factor, self._rows_to_come, self._done = factor, height, 0
        self._waiting = np.empty((0, width, channels), np.uint8)

    def take(self, band: Pixels) -> None:
        self._rows_to_come -= len(band)
        band = np.concatenate([self._waiting, band]) if len(self._waiting) else band
        ready = len(band) - (len(band) % self._factor if self._rows_to_come else 0)
        self._waiting = band[ready:].copy()
        if ready:
            cells = self._means(band[:ready]) if self._factor > 1 else band
            self.pixels[self._done : self._done + len(cells)] = cells
            self._done += len(cells)

    def _means(self, band: Pixels) -> Pixels:
        cells = ((side, shrunk(side, self._factor)) for side in band.shape[:2])
        y, x = (Axis(side, count, 0, count * self._factor) for side, count in cells)
        return cpu_backend().run(band, [build_plan(x, y, band.shape[2], "area")])[0]


class PlanesReducer:
    """Shrinks a region of 4:2:0 planes, and converts only the result's pixels to RGB."""

    def __init__(self, region: Rectangle, matrix: planes.Matrix, factor: int) -> None:
        left, top, width, height = region
        self._columns, self._rows = range(left, left + width), range(top, top + height)
        self._placement = Placement(left - left % 2, top - top % 2, factor)
        self._matrix, self._step = matrix, 2 if factor == 1 else 1
        cells = (self._step * len(_colour_of(side)) for side in (self._columns, self._rows))
        self._reducer = Reducer(next(cells), next(cells), 3, max(factor // 2, 1))

    def take(self, luma: Pixels, cb: Pixels, cr: Pixels, top: int = 0) -> None:
        """Add the picture's next rows, from `top`. `luma` has even sides, and may be changed."""
        rows = range(max(self._rows.start - top, 0), min(self._rows.stop - top, len(luma)))
        if not rows:
            return
        for lines, inside in ((luma, rows), (luma.T, self._columns)):
            # What lies beyond the region must not count in the cells that its edges cut.
            lines[inside[0] & ~1], lines[inside[-1] | 1] = lines[inside[0]], lines[inside[-1]]
        down, across = _colour_of(rows), _colour_of(self._columns)
        luma = luma[2 * down.start : 2 * down.stop, 2 * across.start : 2 * across.stop]
        cb, cr = (each[down.start : down.stop, across.start : across.stop] for each in (cb, cr))
        for band in bands(len(across), len(down), _BAND_PIXELS):
            rgb = np.empty((*(self._step * side for side in cb[band].shape), 3), np.uint8)
            planes.to_rgb(
                luma[2 * band.start : 2 * band.stop], cb[band], cr[band], self._matrix, rgb
            )
            self._reducer.take(rgb)

    def part(self, profile: bytes | None) -> DecodedRegion:
        return DecodedRegion(self._reducer.pixels, profile, self._placement)


def _colour_of(pixels: range) -> range:
    return range(pixels.start // 2, shrunk(pixels.stop, 2))
