"""Lays the operator's watermark over an output."""

import hashlib
import threading
from collections.abc import Callable
from fractions import Fraction

import numpy as np
from cachetools import LRUCache, cached

from app.imaging.options import Options, Rectangle
from app.imaging.planning.geometry import round_half_up
from kernels.bands import bands
from kernels.dispatch.selection import cpu_backend
from kernels.resample.axis import Axis
from kernels.resample.plan import build_plan
from kernels.samples import Pixels

_MARGIN = Fraction(2, 100)
_CACHE_BYTES = 8 << 20


class Watermark:
    def __init__(self, pixels: Pixels) -> None:
        """The pixels are sRGB or grey, with or without straight alpha."""
        opaque = np.full_like(pixels[:, :, : pixels.shape[2] % 2], 255)
        self._pixels = np.dstack([pixels, opaque])
        self.digest = hashlib.sha256(repr(pixels.shape).encode() + pixels.tobytes()).hexdigest()
        # An animation asks for one size many times, and so does a site.
        sizes = LRUCache[object, Pixels](_CACHE_BYTES, getsizeof=lambda each: each.nbytes)
        self._resized = cached(sizes, lock=threading.Lock())(self._resize)

    def drawn_on(
        self, pixels: Pixels, options: Options, convert: Callable[[Pixels], Pixels] | None
    ) -> Pixels:
        """`convert` takes RGBA pixels from sRGB to the output's profile, if it keeps one."""
        area = self._area(pixels.shape[1], pixels.shape[0], options)
        mark = self._resized(area.width, area.height)
        if convert:
            mark = convert(_in_colour(mark))
        if mark.shape[2] > 2:
            pixels = _in_colour(pixels)
        pixels = np.require(pixels, requirements="W")
        for rows in bands(area.width, area.height):
            _composite(area.of(pixels)[rows], mark[rows], options.watermark)
        return pixels

    def _area(self, width: int, height: int, options: Options) -> Rectangle:
        margin, (down, across, _) = round_half_up(_MARGIN * min(width, height)), self._pixels.shape
        room_x, room_y = width - 2 * margin, height - 2 * margin
        widest = min(options.watermark_scale * width, Fraction(room_x))
        scale = min(widest / across, Fraction(room_y, down))
        own_x, own_y = (max(1, round_half_up(scale * side)) for side in (across, down))
        x, y = options.watermark_gravity
        left, top = round_half_up(x * (room_x - own_x)), round_half_up(y * (room_y - own_y))
        return Rectangle(margin + left, margin + top, own_x, own_y)

    def _resize(self, width: int, height: int) -> Pixels:
        down, across, channels = self._pixels.shape
        plan = build_plan(Axis.whole(across, width), Axis.whole(down, height), channels)
        resized = cpu_backend().run(self._pixels, [plan])[0]
        resized.flags.writeable = False
        return resized


def _in_colour(pixels: Pixels) -> Pixels:
    channels = pixels.shape[2]
    return pixels if channels > 2 else np.take(pixels, [0, 0, 0, 1][: channels + 2], axis=2)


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
