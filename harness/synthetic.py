"""Made-up pictures and files."""

import io

import numpy as np
from PIL import Image

from kernels.samples import Pixels


def made_up(width: int, height: int, format: str, blur: int = 16) -> bytes:
    """Return smooth noise with the same detail per pixel at any size, so that sizes compare."""
    grid = np.random.default_rng(0).integers(0, 256, (height // blur, width // blur, 3), np.uint8)
    image = Image.fromarray(grid).resize((width, height), Image.Resampling.BICUBIC)
    return saved(image, format, quality=85, compress_level=1)


def photo_like(width: int, height: int, seed: int = 0) -> Pixels:
    """Return noise at several scales, with less of the finer ones, as in a photograph."""
    random, total = np.random.default_rng(seed), np.full((height, width, 3), 128.0)
    for cell, strength in ((128, 0.5), (32, 0.25), (8, 0.12), (2, 0.04)):
        grid = random.integers(0, 256, (height // cell + 2, width // cell + 2, 3), np.uint8)
        layer = Image.fromarray(grid).resize((width, height), Image.Resampling.BICUBIC)
        total += (np.asarray(layer) - 127.5) * strength
    return total.clip(0, 255).astype(np.uint8)


def product_on_white(seed: int, side: int = 900) -> bytes:
    """Return a JPEG that is mostly flat. Its coding options vary with the seed."""
    pixels = np.full((side + seed, side + 3 * seed, 3), 255, np.uint8)
    product = photo_like(side // 2, side // 3, seed)
    pixels[side // 3 :, side // 4 :][: side // 3, : side // 2] = product
    options = {"optimize": seed % 2, "subsampling": seed // 2 % 3, "quality": 92}
    options["restart_marker_rows"] = 20 * (seed % 7 == 6)
    return saved(pixels[:, :, :1] if seed % 5 == 4 else pixels, "JPEG", **options)


def saved(picture: Image.Image | Pixels, format: str, **options: object) -> bytes:
    if not isinstance(picture, Image.Image):
        picture = Image.fromarray(picture[:, :, 0] if picture.shape[2:] == (1,) else picture)
    file = io.BytesIO()
    picture.save(file, format, **options)
    return file.getvalue()
