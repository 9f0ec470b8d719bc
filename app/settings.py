"""The FOURTAP_* environment variables, checked once at start-up."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import cached_property

from app.errors import ParameterError, SettingsError, extra, quoted
from app.imaging.formats import OUTPUT_FORMATS, RASTER_FORMATS
from app.parameters import ONE_SIZE
from app.presets import Layers, Values, read_options
from app.resources import usable_cpus, usable_memory
from app.setting_parsers import MAX_THREADS, PARSERS

# These belong to the clients and the tests.
_OTHER_VARIABLES = ("FOURTAP_URL", "FOURTAP_CORPUS")
# A source's URL may hold a password.
_SECRETS = ("token", "link_key", "source", "sources", "imgproxy_key", "imgproxy_salt")
# Kubernetes sets these for each Service whose name starts with fourtap.
_SERVICE_LINK = re.compile(r"\w+_(SERVICE_(HOST|PORT\w*)|PORT_\d+_(TCP|UDP|SCTP)(_[A-Z]+)?)")


@dataclass(frozen=True)
class Settings:
    backend: str = "auto"
    jpeg_decoder: str = "auto"
    gpu_stages: str = ""
    """The default is `all` with `FOURTAP_BACKEND=cuda`, and `auto` otherwise."""
    sandbox: str = "auto"
    helper_reuse: bool = True
    host: str = "127.0.0.1"
    port: int = 8000
    log: str = "auto"
    workers: int = 1
    token: str | None = field(default=None, repr=False)
    max_upload_bytes: int = 128 << 20
    max_input_pixels: int = 256_000_000
    max_output_pixels: int = 100_000_000
    concurrency: int = field(default_factory=usable_cpus)
    threads_per_request: int = MAX_THREADS
    queue: int = 64
    memory_budget_bytes: int = field(default_factory=lambda: usable_memory() // 2)
    timeout_seconds: float = 30.0
    input_formats: tuple[str, ...] = RASTER_FORMATS
    font_path: tuple[str, ...] = ()
    auto_formats: tuple[str, ...] = ("webp",)
    source: str | None = field(default=None, repr=False)
    sources: tuple[tuple[str, str], ...] = field(default=(), repr=False)
    """Each is a prefix, and the source that serves the rest of a name."""
    allow_originals: bool = False
    link_key: str | None = field(default=None, repr=False)
    link_widths: tuple[int, ...] = ()
    link_dprs: tuple[str, ...] = ()
    link_max_age: int = 86400
    link_presets: tuple[str, ...] = ()
    link_defaults: Values = field(default_factory=dict)
    presets: Mapping[str, Values] = field(default_factory=dict)
    watermark: str | None = None
    allow_origin: tuple[str, ...] = ()
    imgproxy_path: str | None = None
    imgproxy_key: tuple[bytes, ...] = field(default=(), repr=False)
    imgproxy_salt: tuple[bytes, ...] = field(default=(), repr=False)
    imgproxy_signature_size: int = 32
    imgproxy_presets: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    imgproxy_defaults: Values = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not self.gpu_stages:
            object.__setattr__(self, "gpu_stages", "all" if self.backend == "cuda" else "auto")
        layers = self.link_defaults, self.imgproxy_defaults, *self.presets.values()
        if not self.watermark and any(layer.get("watermark") for layer in layers):
            raise SettingsError(
                "FOURTAP_PRESETS, FOURTAP_LINK_DEFAULTS or FOURTAP_IMGPROXY_DEFAULTS asks for a "
                "watermark, but FOURTAP_WATERMARK names no image"
            )
        if self.imgproxy_path and not (self.source or self.sources):
            raise SettingsError("FOURTAP_IMGPROXY_PATH needs FOURTAP_SOURCE or FOURTAP_SOURCES")
        for name in self.auto_formats:
            if not OUTPUT_FORMATS[name].is_installed:
                raise SettingsError(f"{name} in FOURTAP_AUTO_FORMATS needs {extra('formats')}")
        for name in self.link_presets:
            try:
                read_options([("preset", name)], ONE_SIZE, self.link_layers)
            except ParameterError as error:
                raise SettingsError(f"FOURTAP_LINK_PRESETS has {quoted(name)}: {error}") from None

    @cached_property
    def upload_layers(self) -> Layers:
        return Layers(self.presets)

    @cached_property
    def link_layers(self) -> Layers:
        return Layers(self.presets, self.link_defaults)

    @property
    def stopping_seconds(self) -> float:
        """The time allowed for draining.

        An upload, the work and the response may each take a timeout.
        """
        return 3 * self.timeout_seconds

    @classmethod
    def from_environment(cls, environment: Mapping[str, str] = os.environ) -> "Settings":
        values = {}
        for name, read in PARSERS.items():
            variable = f"FOURTAP_{name.upper()}"
            if text := environment.get(variable, "").strip():
                try:
                    values[name] = read(text)
                except ParameterError as error:
                    raise SettingsError(f"{variable}: {error}") from None
                except ValueError as expected:
                    found = "" if name in _SECRETS else f"; got {quoted(text)}"
                    raise SettingsError(f"{variable} must be {expected}{found}") from None
        return cls(**values)


def unknown_variables(environment: Mapping[str, str] = os.environ) -> list[str]:
    """Return a warning for each unknown variable, as a misspelt FOURTAP_TOKEN leaves us open."""
    known = [f"FOURTAP_{name.upper()}" for name in PARSERS]
    warnings = []
    for variable in sorted(environment.keys() - {*known, *_OTHER_VARIABLES}):
        is_link = _SERVICE_LINK.fullmatch(variable) or environment[variable].startswith("tcp://")
        if variable.upper().startswith("FOURTAP_") and not is_link:
            close = get_close_matches(variable.upper(), known, n=1, cutoff=0.85)
            hint = f" Did you mean {close[0]}?" if close else ""
            warnings.append(f"{quoted(variable)} is not a setting, and is ignored.{hint}")
    return warnings
