"""Draws docs/methods.png: a test chart shrunk, and a tiny icon enlarged, by each method."""

from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

import kernels
from kernels.samples import Pixels

METHODS = ("nearest", "bilinear", "triangle", "area", "bicubic", "lanczos")
TILE, GAP, CAPTION = 140, 8, 26


def rings(side: int = 650) -> Pixels:
    """Finer towards the edge, so rings anywhere but the middle of a result are aliasing."""
    y, x = np.mgrid[:side, :side] - side / 2
    return np.asarray(127.5 + 127.5 * np.cos((x**2 + y**2) * 2 / side), np.uint8)


def icon() -> Pixels:
    image = Image.new("RGB", (14, 14), "#f4ead5")
    draw = ImageDraw.Draw(image)
    draw.ellipse((1, 1, 8, 8), fill="#0b5fc4")
    draw.line((2, 12, 12, 2), fill="#202020")
    draw.rectangle((9, 9, 12, 12), fill="#d9480f")
    return np.asarray(image)


def main() -> None:
    step = TILE + GAP
    sheet = Image.new("RGB", (GAP + step * len(METHODS), CAPTION + 2 * step), "white")
    font = ImageFont.load_default(16)
    for column, method in enumerate(METHODS):
        left = GAP + column * step
        ImageDraw.Draw(sheet).text((left, 4), method, "black", font)
        for row, source in enumerate((rings(), icon())):
            tile = Image.fromarray(kernels.resize(source, (TILE, TILE), method))
            sheet.paste(tile, (left, CAPTION + row * step))
    sheet.save(Path(__file__).with_name("methods.png"), optimize=True)


if __name__ == "__main__":
    main()
