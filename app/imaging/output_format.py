"""Settles `format=source` and `format=auto`, once the source is known."""

import re
from collections.abc import Sequence

from app.imaging.options import Options
from app.imaging.readers.source import Header
from app.imaging.writers import FORMATS

CHOSEN_FOR_YOU = ("source", "auto")

_SHOWN_EVERYWHERE = ("jpeg", "png", "gif")


def accepted(accept: str, offered: Sequence[str]) -> tuple[str, ...]:
    """By name: browsers that cannot show them send wildcards too."""
    is_wanted: dict[str, bool] = {}
    for entry in accept.lower().replace(" ", "").split(","):
        media_type, *parameters = entry.split(";")
        is_refused = any(re.fullmatch(r"q=0(\.0*)?", each) for each in parameters)
        is_wanted.setdefault(media_type, not is_refused)
    return tuple(name for name in offered if is_wanted.get(FORMATS[name].media_type))


def chosen_format(options: Options, source: Header, animated: bool, side: int) -> str:
    """`side` is the longest of any output."""
    if options.format not in CHOSEN_FOR_YOU:
        return options.format
    is_auto = options.format == "auto"
    candidates = list(options.accepted) if is_auto else []
    if source.format in (_SHOWN_EVERYWHERE if is_auto else FORMATS):
        candidates.append(source.format)
    if not source.has_alpha:
        candidates.append("jpeg")
    for name in candidates:
        if side <= FORMATS[name].max_side and (FORMATS[name].animates or not animated):
            return name
    return "png"
