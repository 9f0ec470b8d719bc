"""Lays the operator's watermark over an output."""

import hashlib
import threading
from collections.abc import Callable

import numpy as np
from cachetools import LRUCache, cached
from numpy.typing import NDArray

from app.imaging.layout import Stamp
from app.imaging.operations.canvas import in_colour
from kernels.bands import bands
from kernels.dispatch.selection import cpu_backend
from kernels.resample.axis import Axis
from kernels.resample.plan import build_plan
from kernels.samples import Pixels

_CACHE_BYTES = 8 << 20


class Watermark:
    def __init__(self, pixels: Pixels, own_size: tuple[int, int] | None = None) -> None:
        """The pixels are sRGB or grey, with or without straight alpha."""
        self.size = pixels.shape[1], pixels.shape[0]
        self.own_size = own_size or self.size
        """The size that the watermark's file states. A drawing is rasterised larger."""
        opaque = np.full_like(pixels[:, :, : pixels.shape[2] % 2], 255)
        self._pixels = np.dstack([pixels, opaque])
        self.digest = hashlib.sha256(repr(pixels.shape).encode() + pixels.tobytes()).hexdigest()
        # An animation asks for one size many times, and so does a site.
        sizes = LRUCache[object, Pixels](_CACHE_BYTES, getsizeof=lambda each: each.nbytes)
        self._resized = cached(sizes, lock=threading.Lock())(self._resize)

    def drawn_on(
        self,
        pixels: Pixels,
        stamp: Stamp,
        opacity: float,
        convert: Callable[[Pixels], Pixels] | None,
    ) -> Pixels:
        """`convert` takes RGBA pixels from sRGB to the output's profile, if it keeps one."""
        (left, top, width, height), gaps = stamp
        mark = self._resized(width, height)
        if convert:
            mark = convert(in_colour(mark))
        pixels = np.require(in_colour(pixels) if mark.shape[2] > 2 else pixels, requirements="W")
        x_gap, y_gap = gaps or (None, None)
        xs, columns = _covered(pixels.shape[1], left, width, x_gap)
        ys, rows = _covered(len(pixels), top, height, y_gap)
        mark = np.pad(mark, ((0, 1), (0, 1), (0, 0)))  # The gaps show this transparent edge.
        for band in bands(max(len(columns), 1), len(rows)):
            _composite(pixels[ys, xs][band], mark[rows[band]].take(columns, axis=1), opacity)
        return pixels

    def _resize(self, width: int, height: int) -> Pixels:
        down, across, channels = self._pixels.shape
        plan = build_plan(Axis.whole(across, width), Axis.whole(down, height), channels)
        resized = cpu_backend().run(self._pixels, [plan])[0]
        resized.flags.writeable = False
        return resized


def _covered(side: int, start: int, length: int, gap: int | None) -> tuple[slice, NDArray[np.intp]]:
    """Return the part of one axis that the watermark covers, and the mark's pixel at each place."""
    if gap is not None:
        return slice(0, side), np.minimum((np.arange(side) - start) % (length + gap), length)
    first, end = max(start, 0), max(min(start + length, side), 0)
    return slice(first, end), np.arange(first, end) - start


def _composite(under: Pixels, mark: Pixels, opacity: float) -> None:
    """Apply the `over` operator in place."""
    has_alpha = under.shape[2] % 2 == 0
    colour = under[:, :, :-1] if has_alpha else under
    share = mark[:, :, -1:] * np.float32(opacity / 255)
    if has_alpha:
        alpha = share + under[:, :, -1:] * (1 - share) / 255
        share = np.divide(share, alpha, out=np.zeros_like(share), where=alpha > 0)
        under[:, :, -1:] = np.rint(255 * alpha)
    colour[...] = np.rint(colour + share * (mark[:, :, :-1].astype(np.float32) - colour))
