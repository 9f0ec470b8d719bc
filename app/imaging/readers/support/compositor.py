"""Draws an animation's partial frames on its canvas, as browsers do."""

from enum import Enum, auto

import numpy as np
from PIL import Image

from app.imaging.images import as_image
from app.imaging.layout import Rectangle
from kernels.bands import bands
from kernels.samples import Pixels


class Disposal(Enum):
    """What becomes of a frame's area before the next is drawn."""

    KEEP = auto()
    CLEAR = auto()
    RESTORE = auto()


class Compositor:
    """A canvas that starts transparent. Without an alpha channel, frames must keep it covered."""

    def __init__(self, width: int, height: int, channels: int) -> None:
        self._canvas = np.zeros((height, width, channels), np.uint8)
        self._to_undo: tuple[Pixels, Pixels | int] | None = None

    def draw(self, pixels: Pixels, area: Rectangle, blends: bool, disposal: Disposal) -> Pixels:
        """Return the canvas, which the next frame changes."""
        if self._to_undo:
            covered, before = self._to_undo
            covered[...] = before
        under = area.of(self._canvas)
        pixels = pixels[: under.shape[0], : under.shape[1]]
        before = under.copy() if disposal is Disposal.RESTORE else 0
        self._to_undo = None if disposal is Disposal.KEEP else (under, before)
        colours = 3 if under.shape[2] > 2 else 1
        if pixels.shape[2] % 2:
            under[:, :, :colours], under[:, :, colours:] = pixels, 255
        elif not blends:
            under[...] = pixels
        elif under.size:
            for rows in bands(under.shape[1], under.shape[0]):
                _blend(pixels[rows], under[rows], colours)
        return self._canvas


def _blend(over: Pixels, under: Pixels, colours: int) -> None:
    alpha = over[:, :, -1]
    opaque = alpha == 255
    if np.count_nonzero(opaque) < np.count_nonzero(alpha):
        partly = (alpha > 0) & ~opaque
        top, bottom = over[partly].astype(np.int32), under[partly].astype(np.int32)
        own = top[:, -1:] * 255
        through = (bottom[:, -1:] if under.shape[2] > colours else 255) * (255 - top[:, -1:])
        total = own + through
        colour = (top[:, :colours] * own + bottom[:, :colours] * through + total // 2) // total
        under[partly] = np.hstack([colour, (total + 127) // 255])[:, : under.shape[2]]
    drawn = as_image(under).copy()  # NumPy takes several times as long to copy through a mask.
    drawn.paste(as_image(over), mask=Image.fromarray(opaque))
    under[...] = np.asarray(drawn).reshape(under.shape)
