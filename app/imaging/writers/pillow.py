"""Uses Pillow as the general encoder."""

import io
from typing import Any

from PIL import ExifTags, Image

from app.imaging.images import as_image
from app.imaging.output import Credits
from kernels.samples import Pixels


def saved(pixels: Pixels, name: str, **settings: Any) -> bytes:
    file = io.BytesIO()
    as_image(pixels).save(file, name, **settings)
    return file.getvalue()


def exif_of(credits: Credits) -> bytes:
    """Build new EXIF that holds only the credits. Without credits, the result is empty."""
    tags = Image.Exif()
    for tag, text in zip((ExifTags.Base.Artist, ExifTags.Base.Copyright), credits, strict=True):
        if text:
            tags[tag] = text.encode()
    return tags.tobytes().removeprefix(b"Exif\0\0") if tags else b""
