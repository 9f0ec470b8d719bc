"""Settles `format=source` and `format=auto`, once the source is known."""

import re

from app.imaging.readers.source import Header
from app.imaging.writers import FORMATS

CHOSEN_FOR_YOU = ("source", "auto")

_SHOWN_EVERYWHERE = ("jpeg", "png", "gif")


def accepts_webp(accept: str) -> bool:
    """By name: browsers that cannot show it send wildcards too."""
    for entry in accept.lower().replace(" ", "").split(","):
        media_type, *parameters = entry.split(";")
        if media_type == "image/webp":
            return not any(re.fullmatch(r"q=0(\.0*)?", each) for each in parameters)
    return False


def chosen_format(asked: str, source: Header, may_be_webp: bool, animated: bool, side: int) -> str:
    """`side` is the longest of any output."""
    if asked not in CHOSEN_FOR_YOU:
        return asked
    candidates = ["webp"] if asked == "auto" and may_be_webp else []
    if source.format in (FORMATS if asked == "source" else _SHOWN_EVERYWHERE):
        candidates.append(source.format)
    if not source.has_alpha:
        candidates.append("jpeg")
    for name in candidates:
        if side <= FORMATS[name].max_side and (FORMATS[name].animates or not animated):
            return name
    return "png"
