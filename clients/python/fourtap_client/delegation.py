"""Decides which files the engines send to fourtap, and falls back to Pillow if that fails."""

import io
import logging
from functools import cache

from PIL import Image

from fourtap_client.clients import Client
from fourtap_client.messages import FourtapError, Parameters
from fourtap_client.recipe import Recipe

DEFAULT_URL = "http://127.0.0.1:8000"
DIRECT_FORMATS = "jpeg", "png", "webp"
"""The formats that fourtap writes as the Pillow engines would."""

logger = logging.getLogger("fourtap_client")

_PATIENCE_SECONDS = 15


def is_for_fourtap(image: Image.Image) -> bool:
    """Return whether fourtap and Pillow agree on this file's frame, size and orientation."""
    return image.format in ("JPEG", "MPO", "PNG", "WEBP")


def may_be_transparent(image: Image.Image) -> bool:
    return "A" in image.mode or "transparency" in image.info


class Delegate:
    def __init__(self, url: str, token: str | None) -> None:
        # There is only one attempt, as falling back to Pillow is faster than waiting.
        self._client = Client(url, token, attempts=1, timeout=_PATIENCE_SECONDS)

    def file(self, source: bytes, recipe: Recipe, output: Parameters) -> bytes | None:
        """Return the resized file, or log the failure and return None for Pillow to take over."""
        parameters = recipe.parameters()
        parameters.update(output)
        try:
            return self._client.resize(source, **parameters).data
        except FourtapError as error:
            logger.warning("fourtap left an image to Pillow: %s: %r", error.code, error.detail)
            return None

    def pixels(self, source: bytes, recipe: Recipe, method: str) -> Image.Image | None:
        """Return the resized image for Pillow to continue with, or None."""
        file = self.file(source, recipe, {"method": method, "profile": "keep"})
        if file is None:
            return None
        # This makes an ordinary image, as Pillow's own resize does.
        image = Image.open(io.BytesIO(file)).copy()
        # Like Pillow's resize, this blackens hidden pixels, which shows if alpha is dropped.
        if "A" in image.mode:
            image.paste(0, mask=image.getchannel("A").point([255] + [0] * 255))
        return image


@cache
def delegate_at(url: str, token: str | None) -> Delegate:
    """Return a shared delegate, so that connections outlast the engine of one image."""
    return Delegate(url, token)
