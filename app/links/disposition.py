"""Writes `Content-Disposition`. A file's name stays text, whatever it holds."""

import re
import unicodedata
from collections.abc import Sequence
from urllib.parse import quote

# Control characters could end the header. The others could name a folder, or hide the suffix.
_UNSAFE = re.compile("[\0-\x1f\x7f-\x9f/\\\\\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def content_disposition(name: str, suffixes: Sequence[str], is_download: bool) -> str:
    """The first suffix is added, unless the name has one of them already."""
    name = _UNSAFE.sub("_", name)
    name += "" if name.lower().endswith(tuple(suffixes)) else suffixes[0]
    letters = (
        each for each in unicodedata.normalize("NFKD", name) if not unicodedata.combining(each)
    )
    plain = re.sub(r'[^ -~]|["%/\\]', "_", "".join(letters))
    header = f'{"attachment" if is_download else "inline"}; filename="{plain}"'
    return header if plain == name else f"{header}; filename*=UTF-8''{quote(name, safe='')}"
