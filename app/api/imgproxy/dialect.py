"""Turns an imgproxy URL into a link."""

import base64
import time
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache
from typing import Any

from app.api.imgproxy import urls
from app.api.imgproxy.geometry import Gravity, ImgproxyFraming
from app.api.imgproxy.options import Fields, read_fields
from app.api.links import Link
from app.errors import ParameterError, SettingsError, quoted
from app.imaging.formats import INPUT_FORMATS, OUTPUT_FORMATS
from app.imaging.options import FLIPS, Options, Trim
from app.imaging.planning.output_format import SHOWN_EVERYWHERE
from app.links.access import Grant, is_public
from app.parameter_values import MAX_NAME_LENGTH
from app.presets import options_from
from app.settings import Settings

_OUR_DEFAULTS = {"format": SHOWN_EVERYWHERE, "method": "lanczos", "metadata": "copyright"}
_QUALITIES = {"jpeg": 80, "webp": 79, "avif": 63, "jxl": 80}
_GEOMETRY = """crop dpr fit gravity height padding scale sizes watermark_gravity watermark_scale
width""".split()  # noqa: SIM905
_MAGENTA, _LOWEST_QUALITY = (255, 0, 255, 255), 10


class Dialect:
    def __init__(self, settings: Settings) -> None:
        keys, salts = settings.imgproxy_key, settings.imgproxy_salt
        if len(keys) != len(salts):
            raise SettingsError("FOURTAP_IMGPROXY_KEY and FOURTAP_IMGPROXY_SALT differ in length")
        if is_public(settings) and not keys:
            raise SettingsError(
                "Links are restricted, so FOURTAP_IMGPROXY_PATH needs FOURTAP_IMGPROXY_KEY and "
                "FOURTAP_IMGPROXY_SALT"
            )
        if names := settings.imgproxy_defaults.keys() & _GEOMETRY:
            raise SettingsError(
                f"FOURTAP_IMGPROXY_DEFAULTS cannot set {min(names)}. Put the geometry in a preset "
                "named default, in FOURTAP_IMGPROXY_PRESETS"
            )
        self._settings, self._pairs = settings, list(zip(keys, salts, strict=True))
        self._start = options_from({**_OUR_DEFAULTS, **settings.imgproxy_defaults})
        # A site repeats a few sets of options, over many sources.
        self._read = lru_cache(256)(self._read_options)
        for name in settings.imgproxy_presets:
            try:
                self._read((f"preset:{name}",))
            except ParameterError as error:
                raise SettingsError(
                    f"FOURTAP_IMGPROXY_PRESETS, in {quoted(name)}: {error}"
                ) from None

    def link_for(self, path: bytes) -> Link:
        """`path` starts at the slash before the signature."""
        url = urls.split(urls.verified(path, self._pairs, self._settings.imgproxy_signature_size))
        fields, options = self._read((*url.options, f"format:{url.extension}"))
        if (expires := fields.get("expires") or None) and expires <= time.time():
            raise ParameterError("it has expired")
        skipped = [each for each in fields.get("skipped", ()) if fields.get("format", each) == each]
        return Link(
            url.source.lstrip(b"/"),
            Grant(bool(self._settings.token) and not self._pairs, expires),
            options,
            is_url=True,
            unchanged_formats=INPUT_FORMATS if fields.get("raw") else skipped,
            filename=_filename(fields),
            is_download=fields.get("attachment", False),
            max_source_bytes=fields.get("max_source_bytes", 0),
        )

    def _read_options(self, texts: tuple[str, ...]) -> tuple[Fields, Options]:
        presets, start = self._settings.imgproxy_presets, self._start
        fields = read_fields((*presets.get("default", ()), *texts), presets)
        if not fields.get("strip_metadata", True):
            raise ParameterError("strip_metadata cannot be turned off")
        if (fields.get("raw") or "skipped" in fields) and not self._settings.allow_originals:
            raise ParameterError("raw and skip_processing need FOURTAP_ALLOW_ORIGINALS")
        framing = _framing(fields, self._settings.imgproxy_defaults.get("enlarge") is True)
        is_smart = "sm" in (framing.gravity.kind, framing.crop_gravity.kind)
        options = replace(start, framing=framing, **_changes(fields, start))
        if is_smart:
            options = replace(options, gravity="smart", fit="cover")
        format = OUTPUT_FORMATS.get(options.format)
        may_pad = framing.extend or framing.extend_ratio or any(map(any, framing.padding))
        return fields, replace(
            options,
            animated=start.animated and (format is None or format.animates),
            may_have_alpha=False if options.flatten else (True if may_pad else None),
            by_format=self._by_format(fields),
        )

    def _by_format(self, fields: Fields) -> tuple[tuple[str, str, Any], ...]:
        asked, usual = fields.get("quality"), self._start.quality
        qualities = (
            (name, "quality", asked or fields.get(f"{name}_quality") or usual or own)
            for name, own in _QUALITIES.items()
        )
        compression = self._settings.imgproxy_defaults.get("compression", "small")
        return ("jpeg", "compression", compression), *qualities


def _changes(fields: Fields, start: Options) -> dict[str, Any]:
    """Return the options that the fields set, apart from the geometry and the quality."""
    changes: dict[str, Any] = {n: fields[n] for n in ("format", "orient") if n in fields}
    for field, name in (("blur", "blur"), ("sharpen", "sharpen_edges"), ("watermark", "watermark")):
        changes |= {name: float(fields[field])} if field in fields else {}
    changes["rotate"] = fields.get("rotate", start.rotate) % 360
    if flips := fields.get("flip_across", 0) + 2 * fields.get("flip_down", 0):
        changes["flip"] = FLIPS[flips]
    if "background" in fields:
        changes |= {"background": (*fields["background"], 255), "flatten": True}
    if "trim" in fields:
        equal = fields.get("trim_across", False), fields.get("trim_down", False)
        colour = fields.get("trim_colour")
        changes["trim"] = Trim(int(fields["trim"]), colour, False, _MAGENTA, False, *equal)
    if max_bytes := fields.get("max_bytes"):
        changes |= {"max_bytes": max_bytes, "min_quality": _LOWEST_QUALITY, "keeps_size": False}
    if "keep_copyright" in fields:
        changes["metadata"] = "copyright" if fields["keep_copyright"] else "none"
    if "strip_profile" in fields:
        changes["profile"] = "srgb" if fields["strip_profile"] else "keep"
    if megapixels := fields.get("max_megapixels"):
        changes["max_input_pixels"] = max(1, int(megapixels * 1_000_000))
    return changes


def _framing(fields: Fields, enlarges: bool) -> ImgproxyFraming:
    def pair(first: str, second: str, default: object = 0) -> Any:
        return fields.get(first, default), fields.get(second, default)

    def gravity(owner: str) -> Gravity:
        found = Gravity(fields.get(owner, "ce"), *pair(f"{owner}_x", f"{owner}_y"))
        if found.kind == "fp" and not all(0 <= share <= 1 for share in found[1:]):
            raise ParameterError("a focus point lies from 0 to 1")
        return Gravity("sm") if found.kind == "sm" else found

    crop, crop_gravity = pair("crop_width", "crop_height"), Gravity()
    if any(crop):
        crop_gravity = gravity("crop_gravity" if "crop_gravity" in fields else "gravity")
    if crop_gravity.kind == "sm" and gravity("gravity") not in (Gravity(), Gravity("sm")):
        raise ParameterError("a smart crop can be combined only with gravity ce or sm")
    return ImgproxyFraming(
        resizing_type=fields.get("resizing_type", "fit"),
        size=pair("width", "height"),
        min_size=pair("min_width", "min_height"),
        zoom=pair("zoom_x", "zoom_y", Fraction(1)),
        dpr=fields.get("dpr", Fraction(1)),
        enlarge=fields.get("enlarge", enlarges),
        gravity=gravity("gravity"),
        crop=crop,
        crop_gravity=crop_gravity,
        extend=gravity("extend_gravity") if fields.get("extend") else None,
        extend_ratio=gravity("ratio_gravity") if fields.get("extend_ratio") else None,
        padding=(pair("left", "right"), pair("top", "bottom")),
        watermark_gravity=gravity("watermark_gravity"),
        watermark_scale=fields.get("watermark_scale", 0),
    )


def _filename(fields: Fields) -> str:
    name: str = fields.get("filename", "")
    if fields.get("filename_is_encoded"):
        try:
            name = base64.urlsafe_b64decode(name + "==").decode(errors="replace")
        except ValueError:
            raise ParameterError("its filename is not base64") from None
    return name[:MAX_NAME_LENGTH]
