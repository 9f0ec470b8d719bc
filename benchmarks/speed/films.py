"""Animations of the kinds that people upload, as GIFs of 480x270."""

from collections.abc import Callable

import numpy as np
from PIL import Image, ImageDraw

from harness.synthetic import saved

Draw = Callable[[Image.Image, int], Image.Image]


def _pan(scene: Image.Image, step: int) -> Image.Image:
    return scene.crop((2 * step, step, 2 * step + 480, step + 270))


def _shape(scene: Image.Image, step: int) -> Image.Image:
    frame = _pan(scene, 0)
    ImageDraw.Draw(frame).circle((40 + 4 * step, 60 + step), 30, fill=0)
    return frame


def _far_apart(scene: Image.Image, step: int) -> Image.Image:
    frame = _pan(scene, 0)
    for x, y in ((20, 20), (440, 240)):
        ImageDraw.Draw(frame).circle((x + step % 9, y), 3 + step % 5, fill=step % 7 * 30)
    return frame


def _screen(_scene: Image.Image, step: int) -> Image.Image:
    frame = Image.new("RGB", (480, 270), "white")
    draw, text = ImageDraw.Draw(frame), "def resize(image, width): return image.scaled(width)"
    draw.rectangle((0, 0, 480, 22), "#2b3a55")
    draw.text((440, 5), f"0:{step // 3:02}", "white")
    for line in range(13):
        draw.text((8, 30 + 18 * line), text[line:] if line < 12 else text[: step // 2], "#223")
    draw.polygon([(x + 3 * step, y + step) for x, y in ((90, 60), (90, 76), (101, 71))], "black")
    return frame


def _sticker(_scene: Image.Image, step: int) -> Image.Image:
    frame = Image.new("RGBA", (480, 270))
    draw, x = ImageDraw.Draw(frame), 240 + 60 * np.sin(step / 6)
    draw.circle((x, 135), 100, "gold", "brown", 6)
    for side in (-35, 35):
        draw.ellipse((x + side - 10, 100 + step % 12, x + side + 10, 130), "black")
    return frame


KINDS: dict[str, Draw] = {
    "A pan over a photograph": _pan,
    "A shape on a still scene": _shape,
    "Small changes far apart": _far_apart,
    "A screen recording": _screen,
    "A sticker": _sticker,
}


def film(draw: Draw, photo: Image.Image, count: int) -> bytes:
    scene = photo.convert("RGB").resize((720, 480)).quantize(255)
    first, *rest = (draw(scene, step) for step in range(count))
    options = {"disposal": 2} if first.mode == "RGBA" else {}
    return saved(first, "GIF", save_all=True, append_images=rest, duration=40, loop=0, **options)
