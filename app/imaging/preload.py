"""Imported by each helper as it starts: once confined, it can load nothing."""

import codecs
from contextlib import suppress
from importlib import import_module

from PIL import Image

from app.errors import FourtapError
from app.imaging import readers, writers
from app.imaging.colour import icc
from app.imaging.readers import jxl

__all__ = ["icc", "readers", "writers"]

# The rest of Pillow's plugins stay out of reach.
for plugin in ("Avif", "Bmp", "Gif", "Jpeg", "Mpo", "Png", "Tiff", "WebP"):
    import_module(f"PIL.{plugin}ImagePlugin")
Image.preinit()
import_module("numpy.ma")  # np.unique does this at its first call
for encoding in ("latin-1", "ascii", "cp1252", "utf-16-le"):
    codecs.lookup(encoding)
with suppress(FourtapError):
    jxl.library()
