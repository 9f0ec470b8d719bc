"""A run of steps, folded into one request, against Pillow doing each in turn."""

from random import Random

import numpy as np
import pytest
from PIL import Image, ImageOps

from fourtap_client.messages import query_of
from fourtap_client.recipe import Recipe
from harness.synthetic import saved
from tests.support.cases import noise
from tests.support.convert import pixels_of
from tests.support.pictures import exif


def through_fourtap(pixels, recipe):
    return pixels_of(saved(pixels, "PNG", exif=exif(6)), **query_of(recipe.parameters()))


@pytest.mark.parametrize("seed", range(60))
def test_crops_turns_and_mirrors_are_exact(seed):
    random, pixels = Random(seed), noise(83, 57, 3, seed)
    image, recipe = Image.fromarray(pixels), Recipe.of_source(83, 57)
    for step in random.choices(["crop", "turn", "mirror", "flip"], k=6):
        if step == "crop":
            left, top, right, bottom = (random.randint(0, side // 3) for side in image.size * 2)
            box = left, top, image.width - right, image.height - bottom
            image, recipe = image.crop(box), recipe.cropped(*box)
        elif step == "turn":
            degrees = random.choice([90, 180, 270, -90])
            image, recipe = image.rotate(-degrees, expand=True), recipe.turned(degrees)
        else:
            image, recipe = getattr(ImageOps, step)(image), recipe.flipped(step == "mirror")
    assert np.array_equal(through_fourtap(pixels, recipe), image)


@pytest.mark.parametrize("size", [(400, 275), (131, 90), (32, 22)])
@pytest.mark.parametrize("degrees", [0, 90, 180])
def test_a_crop_after_a_resize_falls_between_source_pixels(size, degrees):
    y, x = np.mgrid[:11, :16]
    ramps = np.dstack([x * 17, y * 25, x * 8 + y * 12]).astype(np.uint8)
    box = size[0] // 7 + 1, 0, size[0] // 7 + 1 + size[1], size[1]
    expected = Image.fromarray(ramps).resize(size, Image.Resampling.BILINEAR).crop(box)
    recipe = Recipe.of_source(16, 11).resized(*size).cropped(*box).turned(degrees)
    actual = through_fourtap(ramps, recipe).astype(int)
    assert np.abs(actual - expected.rotate(-degrees, expand=True)).mean() < 0.6
