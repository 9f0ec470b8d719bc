"""The FOURTAP_* environment variables, checked once at start-up."""

import os
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import Any, TypeVar
from urllib.parse import urlsplit

from app.errors import SettingsError, quoted
from app.imaging.formats import INPUT_FORMATS, OUTPUT_FORMATS, RASTER_FORMATS
from app.imaging.options import MAX_SIDE
from app.resources import usable_cpus, usable_memory
from app.units import BOOLEANS, byte_count
from kernels import BACKENDS
from kernels.dispatch.routing import GPU_STAGES

T = TypeVar("T")

# These belong to the clients and the tests.
_OTHER_VARIABLES = ("FOURTAP_URL", "FOURTAP_CORPUS")
_NEGOTIABLE_FORMATS = [
    name for name, each in OUTPUT_FORMATS.items() if not each.is_shown_everywhere
]
_MAX_THREADS = 4096
_SECRETS = ("token", "link_key", "source")  # A URL may hold a password.
# Kubernetes sets these for each Service whose name starts with fourtap.
_SERVICE_LINK = re.compile(r"\w+_(SERVICE_(HOST|PORT\w*)|PORT_\d+_(TCP|UDP|SCTP)(_[A-Z]+)?)")


@dataclass(frozen=True)
class Settings:
    backend: str = "auto"
    jpeg_decoder: str = "auto"
    gpu_stages: str = "auto"
    sandbox: str = "auto"
    helper_reuse: bool = True
    host: str = "127.0.0.1"
    port: int = 8000
    workers: int = 1
    token: str | None = field(default=None, repr=False)
    max_upload_bytes: int = 128 << 20
    max_input_pixels: int = 256_000_000
    max_output_pixels: int = 100_000_000
    concurrency: int = field(default_factory=usable_cpus)
    threads_per_request: int = _MAX_THREADS
    queue: int = 64
    memory_budget_bytes: int = field(default_factory=lambda: usable_memory() // 2)
    timeout_seconds: float = 30.0
    input_formats: tuple[str, ...] = RASTER_FORMATS
    font_path: tuple[str, ...] = ()
    auto_formats: tuple[str, ...] = ("webp",)
    source: str | None = field(default=None, repr=False)
    link_key: str | None = field(default=None, repr=False)
    link_widths: tuple[int, ...] = ()
    link_max_age: int = 86400

    @property
    def stopping_seconds(self) -> float:
        """The time allowed for draining.

        An upload, the work and the response may each take a timeout.
        """
        return 3 * self.timeout_seconds

    @classmethod
    def from_environment(cls, environment: Mapping[str, str] = os.environ) -> "Settings":
        values = {}
        for name, read in _READERS.items():
            variable = f"FOURTAP_{name.upper()}"
            if text := environment.get(variable, "").strip():
                try:
                    values[name] = read(text)
                except ValueError as expected:
                    found = "" if name in _SECRETS else f"; got {quoted(text)}"
                    raise SettingsError(f"{variable} must be {expected}{found}") from None
        return cls(**values)


def unknown_variables(environment: Mapping[str, str] = os.environ) -> list[str]:
    """Return a warning for each unknown variable, as a misspelt FOURTAP_TOKEN leaves us open."""
    known = [f"FOURTAP_{name.upper()}" for name in _READERS]
    warnings = []
    for variable in sorted(environment.keys() - {*known, *_OTHER_VARIABLES}):
        is_link = _SERVICE_LINK.fullmatch(variable) or environment[variable].startswith("tcp://")
        if variable.upper().startswith("FOURTAP_") and not is_link:
            close = get_close_matches(variable.upper(), known, n=1, cutoff=0.85)
            hint = f" Did you mean {close[0]}?" if close else ""
            warnings.append(f"{quoted(variable)} is not a setting, and is ignored.{hint}")
    return warnings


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
    with suppress(ValueError):
        url = urlsplit(text)
        is_base = url.hostname and url.port != 0 and not re.search(r"[?#\s]", text)
        if url.scheme in ("http", "https") and is_base:
            return text
    raise ValueError("a folder that exists, or an http or https URL with no query")


def _token(text: str) -> str:
    if text.isascii() and text.isprintable():
        return text
    raise ValueError("printable ASCII, so that it can be sent in a header")


_READERS: dict[str, Callable[[str], Any]] = {
    "backend": _one_of("auto", *BACKENDS),
    "jpeg_decoder": _one_of("auto", "library"),
    "gpu_stages": _one_of(*GPU_STAGES),
    "sandbox": _one_of("auto", "required", "off"),
    "helper_reuse": _boolean,
    "host": str,
    "port": _whole(0, 65535),
    # `fourtap serve` resolves `auto`, which elsewhere means one process.
    "workers": _or_auto(_whole(1, 1024), 1),
    "token": _token,
    "max_upload_bytes": byte_count,
    "max_input_pixels": _whole(1),
    "max_output_pixels": _whole(1),
    "concurrency": _whole(1, _MAX_THREADS),
    "threads_per_request": _or_auto(_whole(1), _MAX_THREADS),
    "queue": _whole(0),
    "memory_budget_bytes": byte_count,
    "timeout_seconds": _seconds,
    "input_formats": _input_formats,
    "font_path": lambda text: tuple(map(os.path.abspath, filter(None, text.split(":")))),
    "auto_formats": _list_of(_one_of(*_NEGOTIABLE_FORMATS)),
    "source": _source,
    "link_key": str,
    "link_widths": _list_of(_whole(1, MAX_SIDE)),
    "link_max_age": _whole(0, 2**31 - 1),
}
