"""What the engines share: which files go to fourtap, and giving up on it without failing."""

import io
import logging
from functools import cache

from PIL import Image

from fourtap_client.clients import Client
from fourtap_client.messages import FourtapError, Parameters
from fourtap_client.recipe import Recipe

DEFAULT_URL = "http://127.0.0.1:8000"
DIRECT_FORMATS = "jpeg", "png", "webp"
"""That fourtap writes as the Pillow engines would."""

logger = logging.getLogger("fourtap_client")

_PATIENCE_SECONDS = 15


def is_for_fourtap(image: Image.Image) -> bool:
    """In other formats, the two may disagree on the frame, the size or which way is up."""
    return image.format in ("JPEG", "MPO", "PNG", "WEBP")


def may_be_transparent(image: Image.Image) -> bool:
    return "A" in image.mode or "transparency" in image.info


class Delegate:
    def __init__(self, url: str, token: str | None) -> None:
        # One attempt, as Pillow is quicker than a wait.
        self._client = Client(url, token, attempts=1, timeout=_PATIENCE_SECONDS)

    def file(self, source: bytes, recipe: Recipe, output: Parameters) -> bytes | None:
        """None, with a line in the log, if Pillow must do it after all."""
        parameters = recipe.parameters()
        parameters.update(output)
        try:
            return self._client.resize(source, **parameters).data
        except FourtapError as error:
            logger.warning("fourtap left an image to Pillow: %s: %r", error.code, error.detail)
            return None

    def pixels(self, source: bytes, recipe: Recipe, method: str) -> Image.Image | None:
        """For Pillow to go on with."""
        file = self.file(source, recipe, {"method": method, "profile": "keep"})
        if file is None:
            return None
        image = Image.open(io.BytesIO(file)).copy()  # a plain image, as Pillow's own resize gives
        if "A" in image.mode:  # which also blackens what is hidden; that shows if alpha is dropped
            image.paste(0, mask=image.getchannel("A").point([255] + [0] * 255))
        return image


@cache
def delegate_at(url: str, token: str | None) -> Delegate:
    """Engines live for one image, and connections should outlast them."""
    return Delegate(url, token)
