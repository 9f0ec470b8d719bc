"""A sorl-thumbnail engine that has fourtap crop, turn and scale in one request.

sorl's Pillow engine does the rest, and all of it if fourtap cannot.
"""

import io
from typing import Any, NamedTuple

from django.conf import settings as django_settings
from PIL import Image
from sorl.thumbnail.conf import settings
from sorl.thumbnail.engines import base, pil_engine
from sorl.thumbnail.parsers import parse_cropbox

from fourtap_client import delegation
from fourtap_client.messages import Parameters
from fourtap_client.recipe import Recipe

Geometry = tuple[int, int]
Options = dict[str, Any]

_METHOD = "lanczos"  # The Pillow engine sets this too.
_TURN_THEN_MIRROR = {
    2: (0, True),
    3: (180, False),
    4: (180, True),
    5: (90, True),
    6: (90, False),
    7: (270, True),
    8: (270, False),
}


class _Written(NamedTuple):
    file: bytes
    size: Geometry


class _Recorder(base.EngineBase):
    """Runs sorl's own arithmetic on a recipe."""

    def scaled_and_cropped(self, recipe: Recipe, geometry: Geometry, options: Options) -> Recipe:
        recipe = self.scale(recipe, geometry, options)
        if options["crop"] != "smart":
            recipe = self.crop(recipe, geometry, options)
        return recipe

    def get_image_size(self, image: Recipe) -> Geometry:
        return image.size

    def _flip_dimensions(self, _image: Recipe) -> bool:
        return False

    def _scale(self, image: Recipe, width: int, height: int) -> Recipe:
        return image.resized(width, height)

    def _crop(self, image: Recipe, width: int, height: int, left: int, top: int) -> Recipe:
        return image.cropped(left, top, left + width, top + height)


class Engine(pil_engine.Engine):
    def get_image(self, source: Any) -> Image.Image:
        file = source.read()
        image = Image.open(io.BytesIO(file))
        image.fourtap_source = file  # type: ignore[attr-defined]
        return image

    def create(self, image: Any, geometry: Geometry, options: Options) -> Any:
        recipe = self._recipe(image, geometry, options)
        file = recipe and self._through_fourtap(image, recipe, geometry, options)
        return file or super().create(image, geometry, options)

    def write(self, image: Any, options: Options, thumbnail: Any) -> None:
        if isinstance(image, _Written):
            thumbnail.write(image.file)
        else:
            super().write(image, options, thumbnail)

    def _get_exif_orientation(self, image: Any) -> Any:
        # Pillow decodes all of a PNG to see whether EXIF follows its pixels.
        file = getattr(image, "fourtap_source", None)
        if file and image.format == "PNG" and b"eXIf" not in file and b"type exif" not in file:
            return None
        return super()._get_exif_orientation(image)

    def _recipe(self, image: Any, geometry: Geometry, options: Options) -> Recipe | None:
        if _is_pillows_own(image, options) or min(geometry) < 1:
            return None
        orients = options.get("orientation", settings.THUMBNAIL_ORIENTATION)
        turn = _TURN_THEN_MIRROR.get(orients and self._get_exif_orientation(image))
        recipe = Recipe.of_source(*image.size)
        if options["cropbox"]:
            box = parse_cropbox(options["cropbox"])
            # The Pillow engine treats these in its own way.
            if turn or not all(isinstance(edge, int) for edge in box) or not recipe.holds(*box):
                return None
            recipe = recipe.cropped(*box)
        if turn:
            recipe = recipe.turned(turn[0])
            recipe = recipe.flipped(horizontally=True) if turn[1] else recipe
        return _Recorder().scaled_and_cropped(recipe, geometry, options)

    def _through_fourtap(
        self, image: Any, recipe: Recipe, geometry: Geometry, options: Options
    ) -> _Written | None:
        url = getattr(django_settings, "FOURTAP_URL", delegation.DEFAULT_URL)
        delegate = delegation.delegate_at(url, getattr(django_settings, "FOURTAP_TOKEN", None))
        if output := _output(image, options):
            file = delegate.file(image.fourtap_source, recipe, output)
            return _Written(file, recipe.size) if file else None
        small = delegate.pixels(image.fourtap_source, recipe, _METHOD)
        if small is None:
            return None
        options = options | {"image_info": small.info}  # Its profile may not be the source's.
        result = self.colorspace(small, geometry, options)
        if options["crop"] == "smart":
            result = self.crop(result, geometry, options)
        for step in (self.rounded, self.blur, self.padding):
            result = step(result, geometry, options)
        written = io.BytesIO()
        super().write(result, options, written)
        return _Written(written.getvalue(), result.size)


def _is_pillows_own(image: Image.Image, options: Options) -> bool:
    flattens = getattr(settings, "THUMBNAIL_FLATTEN", False) and "flatten" not in options
    # sorl then shows the colours that alpha hid, which a resize does not keep.
    drops_alpha = not flattens if options["format"] == "JPEG" else options["colorspace"] == "GRAY"
    return bool(
        not (hasattr(image, "fourtap_source") and delegation.is_for_fourtap(image))
        or (options["format"] == "GIF" and getattr(image, "is_animated", False))
        or (drops_alpha and delegation.may_be_transparent(image))
        or options.get("remove_border")
    )


def _output(image: Image.Image, options: Options) -> Parameters | None:
    """Return the output's parameters, or None if Pillow has more to do than write the file."""
    format = options["format"].lower()
    if (
        format not in delegation.DIRECT_FORMATS
        or (format == "jpeg" and delegation.may_be_transparent(image))
        or options["colorspace"] == "GRAY"
        or options["crop"] == "smart"
        or any(options.get(name) for name in ("rounded", "blur", "padding"))
    ):
        return None
    return {
        "method": _METHOD,
        "format": format,
        "quality": options["quality"],
        "progressive": bool(options.get("progressive", settings.THUMBNAIL_PROGRESSIVE)),
        "subsampling": "420",
        "profile": "keep",
    }
