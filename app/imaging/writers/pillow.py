"""Pillow as the general encoder."""

import io
from typing import Any

from PIL import Image


def saved(image: Image.Image, name: str, **settings: Any) -> bytes:
    file = io.BytesIO()
    image.save(file, name, **settings)
    return file.getvalue()
