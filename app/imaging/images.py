"""Converts arrays to Pillow images."""

from PIL import Image

from kernels.samples import Pixels


def as_image(pixels: Pixels) -> Image.Image:
    return Image.fromarray(pixels[:, :, 0] if pixels.shape[2] == 1 else pixels)
