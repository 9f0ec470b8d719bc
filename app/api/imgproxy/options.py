"""Reads imgproxy's options into named fields. Any option that is not listed here is refused."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any
from urllib.parse import unquote

from PIL import ImageColor

from app.errors import ParameterError, quoted
from app.imaging.formats import INPUT_FORMATS, OUTPUT_FORMATS
from app.imaging.options import MAX_SIDE

Fields = dict[str, Any]
Presets = Mapping[str, Sequence[str]]
Read = Callable[[str], Any]

MAX_PRESET_DEPTH, MAX_EXPANDED_OPTIONS = 8, 256
COMPASS = "ce", "no", "so", "ea", "we", "noea", "nowe", "soea", "sowe"

_SWITCHES = dict.fromkeys(("1", "t", "true"), True) | dict.fromkeys(("0", "f", "false"), False)
_OTHER_FORMAT_NAMES = {"jpg": "jpeg", "tif": "tiff", "heif": "heic"}


def _number(low: float, high: float, step: int | None = None) -> Read:
    def read(text: str) -> Fraction | int:
        is_plain = re.fullmatch(r"[+-]?([0-9]{1,19}\.?[0-9]{0,20}|\.[0-9]{1,20})", text)
        if not (is_plain and low <= (number := Fraction(text)) <= high) or (step and number % step):
            raise ValueError(text)
        return int(number) if step else number

    return read


def _one_of(*words: str) -> Read:
    return lambda text: words[words.index(text)]


def _format_among(formats: Iterable[str]) -> Read:
    return lambda text: _one_of(*formats)(_OTHER_FORMAT_NAMES.get(text.lower(), text.lower()))


def _switch(text: str) -> bool:
    return _SWITCHES[text.lower()]


def _colour(text: str) -> tuple[int, ...]:
    if not re.fullmatch(r"([0-9A-Fa-f]{3}){1,2}", text):
        raise ValueError(text)
    return ImageColor.getrgb(f"#{text}")


_PIXELS, _OFFSET = _number(0, MAX_SIDE, 1), _number(-MAX_SIDE, MAX_SIDE)
_FACTOR, _QUALITY, _COUNT = _number(1e-9, MAX_SIDE), _number(0, 100, 1), _number(0, 2**63, 1)
_TYPE = {"resizing_type": _one_of("fit", "fill", "fill-down", "force", "auto")}
_OUTPUT = _format_among(OUTPUT_FORMATS)


def _gravity(owner: str, *kinds: str) -> dict[str, Read]:
    return {owner: _one_of(*COMPASS, *kinds), f"{owner}_x": _OFFSET, f"{owner}_y": _OFFSET}


_EXTEND = {"extend": _switch, **_gravity("extend_gravity", "fp")}
_SIZE = {"width": _PIXELS, "height": _PIXELS, "enlarge": _switch, **_EXTEND}

# For each option's names, these are the fields that its arguments set, in order.
_ARGUMENTS: dict[str, dict[str, Read]] = {
    "resize rs": _TYPE | _SIZE,
    "size s": _SIZE,
    "resizing_type rt": _TYPE,
    "width w": {"width": _PIXELS},
    "height h": {"height": _PIXELS},
    "min-width mw": {"min_width": _PIXELS},
    "min-height mh": {"min_height": _PIXELS},
    "zoom z": {"zoom_x": _FACTOR, "zoom_y": _FACTOR},
    "dpr": {"dpr": _FACTOR},
    "enlarge el": {"enlarge": _switch},
    "extend ex": _EXTEND,
    "extend_aspect_ratio extend_ar exar": {
        "extend_ratio": _switch,
        **_gravity("ratio_gravity", "fp"),
    },
    "gravity g": _gravity("gravity", "sm", "fp"),
    "crop c": dict.fromkeys(("crop_width", "crop_height"), _number(0, MAX_SIDE))
    | _gravity("crop_gravity", "sm", "fp"),
    "trim t": {"trim": _number(0, 255), "trim_colour": _colour}
    | dict.fromkeys(("trim_across", "trim_down"), _switch),
    "padding pd": dict.fromkeys(("top", "right", "bottom", "left"), _PIXELS),
    "auto_rotate ar": {"orient": _switch},
    "rotate rot": {"rotate": _number(-(2**31), 2**31, 90)},
    "flip fl": {"flip_across": _switch, "flip_down": _switch},
    "background bg": {"background": _colour},
    "blur bl": {"blur": _number(0, 100)},
    "sharpen sh": {"sharpen": _number(0, 100)},
    "watermark wm": {"watermark": _number(0, 1), **_gravity("watermark_gravity", "re")}
    | {"watermark_scale": _number(0, 1)},
    "quality q": {"quality": _QUALITY},
    "max_bytes mb": {"max_bytes": _COUNT},
    "format f ext": {"format": _OUTPUT},
    "strip_metadata sm": {"strip_metadata": _switch},
    "keep_copyright kcr": {"keep_copyright": _switch},
    "strip_color_profile scp": {"strip_profile": _switch},
    "raw": {"raw": _switch},
    "filename fn": {"filename": str, "filename_is_encoded": _switch},
    "return_attachment att": {"attachment": _switch},
    "expires exp": {"expires": _COUNT},
    "max_src_resolution msr": {"max_megapixels": _number(0, 2**31)},
    "max_src_file_size msfs": {"max_source_bytes": _COUNT},
}
_BY_NAME = {name: fields for names, fields in _ARGUMENTS.items() for name in names.split()}
# A value also goes to these fields, unless a later argument of its option sets them.
_IMPLIED = {"zoom_x": ["zoom_y"], "top": ["right", "bottom", "left"], "right": ["left"]}


def read_fields(options: Iterable[str], presets: Presets) -> Fields:
    fields: Fields = {}
    for option in _expanded(options, presets):
        name, *arguments = map(unquote, option.split(":"))
        try:
            _apply(name, arguments, fields)
        except (ValueError, KeyError):
            raise ParameterError(
                f"{quoted(option)} has an argument that {name} cannot take"
            ) from None
    return fields


def _expanded(options: Iterable[str], presets: Presets) -> list[str]:
    """Replace each preset by its options. The bound on depth also ends a cycle."""
    expanded: list[str] = []
    waiting, count = [(option, 0) for option in options], 0
    while waiting:
        (option, depth), count = waiting.pop(0), count + 1
        if depth > MAX_PRESET_DEPTH or count > MAX_EXPANDED_OPTIONS:
            raise ParameterError(
                f"presets may nest {MAX_PRESET_DEPTH} deep, and give {MAX_EXPANDED_OPTIONS} options"
            )
        name, *arguments = option.split(":")
        if name not in ("preset", "pr"):
            expanded.append(option)
        elif unknown := set(arguments) - presets.keys() - {""}:
            raise ParameterError(f"there is no preset {quoted(min(unknown))}")
        else:
            waiting[:0] = [(own, depth + 1) for each in arguments for own in presets.get(each, ())]
    return expanded


def _apply(name: str, arguments: list[str], fields: Fields) -> None:
    if name in ("format_quality", "fq"):
        for format, quality in zip(arguments[::2], arguments[1::2], strict=True):
            fields |= {f"{_OUTPUT(format)}_quality": _QUALITY(quality)} if quality else {}
    elif name in ("skip_processing", "skp"):
        formats = [*map(_format_among(INPUT_FORMATS), filter(None, arguments))]
        fields |= {"skipped": formats} if formats else {}
    elif name in ("background", "bg") and len(arguments) == 3:
        fields["background"] = tuple(map(_number(0, 255, 1), arguments))
    elif name in _BY_NAME:
        if any(arguments[len(_BY_NAME[name]) :]):
            raise ValueError(name)
        for (field, read), text in zip(_BY_NAME[name].items(), arguments, strict=False):
            if text:
                _set(fields, field, read(text))
    elif name not in ("cachebuster", "cb"):
        raise ParameterError(f"the option {quoted(name)} is not supported")


def _set(fields: Fields, field: str, value: object) -> None:
    if field.endswith("gravity") and "fp" in (value, fields.get(field)):
        fields |= {f"{field}_x": 0, f"{field}_y": 0}  # A focus point and offsets do not mix.
    if field == "filename":
        fields["filename_is_encoded"] = False
    fields |= dict.fromkeys([field, *_IMPLIED.get(field, ())], value)
