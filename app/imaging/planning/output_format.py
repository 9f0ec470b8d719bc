"""Chooses the format for `format=source` and `format=auto`, once the input's header is known."""

import re
from collections.abc import Sequence

from app.errors import ParameterError, extra
from app.imaging.formats import OUTPUT_FORMATS
from app.imaging.options import Options
from app.imaging.readers.base import Header

AUTOMATIC_FORMATS = ("source", "auto")
SHOWN_EVERYWHERE = "shown everywhere"
"""This stands for what `auto` gives a client that names no format, whatever the client names."""


def accepted(accept: str, offered: Sequence[str]) -> tuple[str, ...]:
    """Return the offered formats that `Accept` names.

    Wildcards prove nothing, so they are ignored.
    """
    is_wanted: dict[str, bool] = {}
    for entry in accept.lower().replace(" ", "").split(","):
        media_type, *parameters = entry.split(";")
        is_refused = any(re.fullmatch(r"q=0(\.0*)?", each) for each in parameters)
        is_wanted.setdefault(media_type, not is_refused)
    return tuple(name for name in offered if is_wanted.get(OUTPUT_FORMATS[name].media_type))


def chosen_format(options: Options, header: Header, animated: bool, side: int) -> str:
    """Return the output format. `side` is the longest side of any output."""
    if options.format not in (*AUTOMATIC_FORMATS, SHOWN_EVERYWHERE):
        if not OUTPUT_FORMATS[options.format].is_installed:
            raise ParameterError(f"format={options.format} needs {extra('formats')}.")
        return options.format
    is_auto = options.format != "source"
    candidates = list(options.accepted) if is_auto else []
    same = OUTPUT_FORMATS.get(header.format)
    if same and same.is_kept_by_source and (same.is_shown_everywhere or not is_auto):
        candidates.append(header.format)
    if not (header.has_alpha if options.may_have_alpha is None else options.may_have_alpha):
        candidates.append("jpeg")
    for name in candidates:
        if side <= OUTPUT_FORMATS[name].max_side and (
            OUTPUT_FORMATS[name].animates or not animated
        ):
            return name
    return "png"
