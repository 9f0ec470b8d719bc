"""The names of the input formats."""

RASTERS = ("jpeg", "png", "webp", "gif", "avif", "heic", "tiff", "bmp", "ico", "jxl")
DRAWINGS = {"pdf": "pypdfium2", "svg": "resvg"}
"""They have no pixels until they are drawn, each by its library."""
