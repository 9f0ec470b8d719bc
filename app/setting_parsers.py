"""Parses each setting's text. A ValueError says what the text should have been."""

import os
import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar
from urllib.parse import urlsplit

from app.errors import ParameterError
from app.imaging.formats import INPUT_FORMATS, OUTPUT_FORMATS
from app.imaging.options import MAX_SIDE
from app.presets import PRESET_NAME, Values, read_layer
from app.units import BOOLEANS, byte_count
from kernels import BACKENDS
from kernels.dispatch.routing import GPU_STAGES

T = TypeVar("T")

MAX_THREADS = 4096
_NEGOTIABLE_FORMATS = [
    name for name, each in OUTPUT_FORMATS.items() if not each.is_shown_everywhere
]


def _whole(minimum: int, maximum: int | None = None) -> Callable[[str], int]:
    def read(text: str) -> int:
        if re.fullmatch(r"[0-9](_?[0-9]){0,18}", text) and minimum <= int(text) <= (
            maximum or 2**63
        ):
            return int(text)
        raise ValueError(f"a whole number from {minimum} {f'to {maximum}' if maximum else 'up'}")

    return read


def _or_auto(read: Callable[[str], int], automatic: int) -> Callable[[str], int]:
    def read_either(text: str) -> int:
        try:
            return automatic if text.lower() == "auto" else read(text)
        except ValueError as expected:
            raise ValueError(f"{expected}, or auto") from None

    return read_either


def _boolean(text: str) -> bool:
    if text.lower() not in BOOLEANS:
        raise ValueError("true or false")
    return BOOLEANS[text.lower()]


def _seconds(text: str) -> float:
    if re.fullmatch(r"[0-9]{0,9}\.?[0-9]{1,9}", text) and float(text) > 0:
        return float(text)
    raise ValueError("a positive number of seconds")


def _one_of(*choices: str) -> Callable[[str], str]:
    def read(text: str) -> str:
        if text.lower() in choices:
            return text.lower()
        raise ValueError(f"one of {', '.join(choices)}")

    return read


def _list_of(read: Callable[[str], T]) -> Callable[[str], tuple[T, ...]]:
    def read_all(text: str) -> tuple[T, ...]:
        try:
            return tuple(dict.fromkeys(map(read, re.findall(r"[^,\s]+", text) or [""])))
        except ValueError as expected:
            raise ValueError(f"a list with commas, each {expected}") from None

    return read_all


def _input_formats(text: str) -> tuple[str, ...]:
    text = text.lower().replace("jpg", "jpeg")
    names = _list_of(_one_of("all", *INPUT_FORMATS))(text)
    return tuple(INPUT_FORMATS) if "all" in names else names


def _source(text: str) -> str:
    if "://" not in text and os.path.isdir(text):
        return os.path.abspath(text)
    if re.fullmatch(r"s3://[\w.-]+(/[^\0-\x1f]*)?", text) and not re.search(r"/\.\.?(/|$)", text):
        return text
    with suppress(ValueError):
        url = urlsplit(text)
        is_base = url.hostname and url.port != 0 and not re.search(r"[?#\s]", text)
        if url.scheme in ("http", "https") and is_base:
            return text
    raise ValueError(
        "a folder that exists, an http or https URL with no query, or s3://BUCKET/PREFIX"
    )


def _sources(text: str) -> tuple[tuple[str, str], ...]:
    entries = []
    for number, entry in enumerate(filter(str.strip, re.split(r"[;\n]", text)), 1):
        mapped = re.fullmatch(r"\s*(.*?/)\s*=(.*)", entry)
        place = (mapped[2] if mapped else entry).strip()
        prefix = mapped[1] if mapped else re.sub(r"(?<=://)[^/]*@", "", place)
        try:
            if not (mapped or ("://" in place and place.endswith("/"))):
                raise ValueError("PREFIX/=SOURCE, or a URL that ends in a slash")
            entries.append((prefix, _source(place)))
        except ValueError as expected:
            raise ValueError(
                f"a list with semicolons, whose entry {number} needs {expected}"
            ) from None
    return tuple(entries)


def _dpr(text: str) -> str:
    """Normalise a `dpr` to the spelling that an unsigned link must use."""
    if re.fullmatch(r"[1-4](\.[0-9]{1,5})?", text) and float(text) <= 4:
        return f"{float(text):g}"
    raise ValueError("a number from 1 to 4")


def _route_path(text: str) -> str:
    if re.fullmatch(r"(/[\w~-][\w.~-]*)*/?", text, re.ASCII) and not re.match(
        r"/(images|static)(/|$)", text
    ):
        return text
    raise ValueError("a path such as /imgproxy or /, outside /images and /static")


def _secrets(text: str) -> tuple[bytes, ...]:
    items = [item.strip() for item in text.split(",")]
    if all(re.fullmatch(r"([0-9A-Fa-f]{2})+", item) for item in items):
        return tuple(map(bytes.fromhex, items))
    raise ValueError("hexadecimal, or a list of that with commas")


def _imgproxy_presets(text: str) -> dict[str, tuple[str, ...]]:
    presets: dict[str, tuple[str, ...]] = {}
    for entry in filter(str.strip, re.split(r"[,\n]", text)):
        name, _, options = (part.strip() for part in entry.partition("="))
        if not (name and all(":" in each for each in options.split("/"))) or name in presets:
            raise ValueError("like default=q:75,thumb=rs:fill:200:200/bl:1, with each name once")
        presets[name] = tuple(options.split("/"))
    return presets


def _presets(text: str) -> dict[str, Values]:
    presets: dict[str, Values] = {}
    for entry in filter(str.strip, re.split(r"[;\n]", text)):
        name, _, query = (part.strip() for part in entry.lower().partition(":"))
        if not (PRESET_NAME.fullmatch(name) and query) or name in presets:
            raise ValueError("like `tile: width=200; hero: width=1600`, with each name once")
        try:
            presets[name] = read_layer(query)
        except ParameterError as error:
            raise ParameterError(f"In {name}: {error}") from None
    return presets


def _origin(text: str) -> str:
    """Normalise an origin to the spelling that browsers send."""
    origin = re.sub(r"^(https://.*):443$|^(http://.*):80$", r"\1\2", text.lower().removesuffix("/"))
    if re.fullmatch(r"\*|[a-z][a-z0-9+.-]*://([a-z0-9._-]+|\[[0-9a-f:]+\])(:[0-9]{1,5})?", origin):
        return origin
    raise ValueError("* or an origin such as https://example.com")


def _file(text: str) -> str:
    if os.path.isfile(text):
        return os.path.abspath(text)
    raise ValueError("the path of a file that exists")


def _token(text: str) -> str:
    if text.isascii() and text.isprintable():
        return text
    raise ValueError("printable ASCII, so that it can be sent in a header")


PARSERS: dict[str, Callable[[str], Any]] = {
    "backend": _one_of("auto", *BACKENDS),
    "jpeg_decoder": _one_of("auto", "library"),
    "gpu_stages": _one_of(*GPU_STAGES),
    "sandbox": _one_of("auto", "required", "off"),
    "helper_reuse": _boolean,
    "log": _one_of("auto", "json", "text"),
    "host": str,
    "port": _whole(0, 65535),
    # `fourtap serve` resolves `auto`, which elsewhere means one process.
    "workers": _or_auto(_whole(1, 1024), 1),
    "token": _token,
    "max_upload_bytes": byte_count,
    "max_input_pixels": _whole(1),
    "max_output_pixels": _whole(1),
    "concurrency": _whole(1, MAX_THREADS),
    "threads_per_request": _or_auto(_whole(1), MAX_THREADS),
    "queue": _whole(0),
    "memory_budget_bytes": byte_count,
    "timeout_seconds": _seconds,
    "input_formats": _input_formats,
    "font_path": lambda text: tuple(map(os.path.abspath, filter(None, text.split(":")))),
    "auto_formats": _list_of(_one_of(*_NEGOTIABLE_FORMATS)),
    "source": _source,
    "sources": _sources,
    "allow_originals": _boolean,
    "link_key": str,
    "link_dprs": _list_of(_dpr),
    "link_widths": _list_of(_whole(1, MAX_SIDE)),
    "link_presets": _list_of(str.lower),
    "link_defaults": read_layer,
    "presets": _presets,
    "watermark": _file,
    "allow_origin": _list_of(_origin),
    "link_max_age": _whole(0, 2**31 - 1),
    "imgproxy_path": _route_path,
    "imgproxy_key": _secrets,
    "imgproxy_salt": _secrets,
    "imgproxy_signature_size": _whole(1, 32),
    "imgproxy_presets": _imgproxy_presets,
    "imgproxy_defaults": read_layer,
}
