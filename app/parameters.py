"""Parses parameters as people type them. One table serves the routes, OpenAPI and the command."""

import unicodedata
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from difflib import get_close_matches
from fractions import Fraction
from typing import Any
from urllib.parse import unquote_plus

from app.errors import ParameterError, quoted
from app.imaging.formats import OUTPUT_FORMATS
from app.imaging.options import FITS, FLIPS, MAX_SIDE, Options, Trim
from app.imaging.planning.output_format import AUTOMATIC_FORMATS
from app.parameter_values import (
    MAX_SIZES,
    SYNONYMS,
    TURNS,
    read_colour,
    read_crop,
    read_degrees,
    read_file_name,
    read_gravity,
    read_number,
    read_padding,
    read_pixels,
    read_ratio,
    read_scale,
    read_sizes,
    read_version,
    read_watermark_gravity,
    read_whole,
)
from app.units import BOOLEANS, byte_count
from kernels import ALIGNMENTS, METHODS
from kernels.png.write import COMPRESSIONS

_MAX_PAGES = 1_000_000

Pairs = Iterable[tuple[str, str | None]]

OTHER_SPELLINGS = {"greyscale": "grayscale"}


@dataclass(frozen=True)
class Parameter:
    help: str
    expected: str
    read: Callable[[str], Any]
    """Parses trimmed, lower-case text, or raises ValueError or KeyError."""
    schema: Mapping[str, Any]
    is_required: bool = False
    is_verbatim: bool = False
    """Whether `read` gets the text in its own case and script."""


class ParameterTable(dict[str, Parameter]):
    """The parameters of a route. A table never changes, so it may be part of a cache's key."""

    __hash__ = object.__hash__  # type: ignore[assignment]


def _side(help: str) -> Parameter:
    schema = {"type": "integer", "minimum": 1, "maximum": MAX_SIDE}
    return Parameter(help, f"a whole number of pixels from 1 to {MAX_SIDE}", read_pixels, schema)


def _text(help: str, expected: str, read: Callable[[str], Any]) -> Parameter:
    return Parameter(f"{help} Give {expected}.", expected, read, {"type": "string"})


def _choice(help: str, choices: Collection[str]) -> Parameter:
    names = list(choices)
    return Parameter(
        help,
        f"one of {', '.join(names)}",
        lambda text: names[names.index(SYNONYMS.get(text, text))],
        {"type": "string", "enum": names, "default": names[0]},
    )


def _count(help: str, minimum: int, maximum: int, unit: str) -> Parameter:
    return Parameter(
        f"{help}: {minimum} to {maximum}.",
        f"a whole number from {minimum} to {maximum}",
        lambda text: read_whole(text, minimum, maximum, unit),
        {"type": "integer", "minimum": minimum, "maximum": maximum},
    )


def _fraction(help: str, expected: str, is_valid: Callable[[Fraction], bool]) -> Parameter:
    def read(text: str) -> Fraction:
        if not is_valid(number := read_ratio(text.removesuffix("x"))):
            raise ValueError(text)
        return number

    return Parameter(f"{help}: {expected}.", expected, read, {"type": "number"})


def _amount(help: str, maximum: int) -> Parameter:
    def read(text: str) -> float:
        if (number := read_number(text)) > maximum:
            raise ValueError(text)
        return float(number)

    schema = {"type": "number", "minimum": 0, "maximum": maximum}
    return Parameter(f"{help}: 0 to {maximum}.", f"a number from 0 to {maximum}", read, schema)


def _switch(help: str, default: bool) -> Parameter:
    schema = {"type": "boolean", "default": default}
    return Parameter(help, "true or false", BOOLEANS.__getitem__, schema)


def _for_formats_with(field: str) -> str:
    *others, last = (name for name, each in OUTPUT_FORMATS.items() if getattr(each, field))
    return f"For {', '.join(others)} and {last}"


_SHARED = {
    "fit": _choice("What to do when both sides are given.", FITS),
    "format": _choice(
        "The output format. source is the input's, and auto also heeds Accept.",
        [*OUTPUT_FORMATS, *AUTOMATIC_FORMATS],
    ),
    "preset": _text("A named set of parameters.", "a name from FOURTAP_PRESETS", str),
    "dpr": _fraction("Multiplies width and height", "a number from 1 to 4", lambda n: 1 <= n <= 4),
    "method": _choice("The resampling filter.", METHODS),
    "align": _choice("How destination pixels map to source positions.", ALIGNMENTS),
    "gravity": _text(
        "What cover keeps, and where contain puts the picture.",
        "center, smart, a side or corner such as north or top-left, or a point such as 0.3,0.6",
        read_gravity,
    ),
    "crop": _text(
        "The part of the upright source to use.", "left,top,width,height in pixels", read_crop
    ),
    "trim": replace(
        _count("Remove a border within this many levels of the top left pixel", 0, 255, ""),
        read=lambda text: Trim(read_whole(text, 0, 255, "")),
    ),
    "padding": _text(
        "Pixels of background around the result.",
        "one, two or four numbers in CSS's order",
        read_padding,
    ),
    "enlarge": Parameter(
        "Allow scaling above 1. With drawings, only an SVG or a PDF may grow.",
        "true, false or drawings",
        (BOOLEANS | {"drawings": "drawings"}).__getitem__,
        {"type": ["boolean", "string"], "enum": [True, False, "drawings"], "default": True},
    ),
    "linear": _switch("Blend in linear light.", Options.linear),
    "draft": _switch("Allow a decoder's shortcuts, which keep 45 dB.", Options.draft),
    "quality": _count(_for_formats_with("default_quality"), 1, 100, "%"),
    "effort": _choice(
        f"{_for_formats_with('has_effort')}: how hard the encoder tries.", ("medium", "low", "high")
    ),
    "compression": _choice("For png and jpeg: quicker, or smaller.", COMPRESSIONS),
    "background": _text(
        "The padding, and what alpha is flattened on.",
        "rrggbb or rrggbbaa in hex, or a CSS colour name",
        read_colour,
    ),
    "flatten": _switch("Put alpha on the background, in any format.", Options.flatten),
    "grayscale": _switch("Make the output grey. It is also spelt greyscale.", Options.grayscale),
    "blur": _amount("A Gaussian's sigma, in output pixels", 100),
    "sharpen": _amount("The amount of an unsharp mask", 10),
    "page": _count("The page of a PDF or a TIFF", 1, _MAX_PAGES, ""),
    "orient": _switch("Turn the picture as its EXIF says.", Options.orient),
    "rotate": replace(_choice("Degrees clockwise, after orienting.", TURNS), read=read_degrees),
    "flip": _choice("Mirror the picture, after rotating.", FLIPS),
    "animated": _switch(f"{_for_formats_with('animates')}: keep every frame.", Options.animated),
    "progressive": _switch("For jpeg: write it in several scans.", Options.progressive),
    "lossless": _switch(
        f"{_for_formats_with('can_be_lossless')}: keep every pixel.", Options.lossless
    ),
    "subsampling": _choice(
        f"{_for_formats_with('has_subsampling')}: colour at full or half size.",
        ("auto", "444", "420"),
    ),
    "palette": Parameter(
        "For png and gif: 2 to 256 colours, or source for a palette only if the input has one.",
        "a whole number from 2 to 256, or source",
        lambda text: text if text == "source" else read_whole(text, 2, 256, ""),
        # Swagger UI applies the pattern to numbers too.
        {"type": ["integer", "string"], "minimum": 2, "maximum": 256, "pattern": r"^(source|\d+)$"},
    ),
    "dither": _switch("With a palette: trade bands for grain.", Options.dither),
    "max_bytes": _text(
        "For lossy formats: lower the quality until it fits.",
        "a byte count such as 50kB, or source for the input's size",
        lambda text: text if text == "source" else byte_count(text),
    ),
    "profile": _choice("Convert to sRGB, or keep and embed an RGB profile.", ("srgb", "keep")),
    "metadata": _choice(
        "Keep nothing, or the artist and the copyright notice.", ("none", "copyright")
    ),
    "watermark": _amount("The opacity of the FOURTAP_WATERMARK image", 1),
    "watermark_gravity": _text(
        "The watermark's place, by default southeast.",
        "center, tile, a side or corner such as north or top-left, or a point such as 0.3,0.6",
        read_watermark_gravity,
    ),
    "watermark_scale": _fraction(
        "The watermark's share of the output's width, by default 0.25",
        "a number above 0 and up to 1",
        lambda share: 0 < share <= 1,
    ),
}

ONE_SIZE = ParameterTable(
    {
        "width": _side("The output width. Alone, it keeps the aspect ratio."),
        "height": _side("The output height. Alone, it keeps the aspect ratio."),
        **{name: _SHARED[name] for name in ("fit", "format")},
        "scale": _text(
            "In place of width and height.", "a factor above 0, as 0.75 or 75%", read_scale
        ),
        **_SHARED,
    }
)

FOR_LINKS = {
    "v": _text("Ignored, so it can mark a new original.", "up to 64 characters", read_version),
    "filename": replace(
        _text("The name under which to save the answer.", "up to 200 characters", read_file_name),
        is_verbatim=True,
    ),
    "download": _switch("Make the browser save the answer.", False),
    "original": _switch("Return the stored file, if FOURTAP_ALLOW_ORIGINALS is set.", False),
}

LINK = ParameterTable(ONE_SIZE | FOR_LINKS)

MANY_SIZES = ParameterTable(
    {
        "sizes": replace(
            _text(
                "The outputs.",
                f"1 to {MAX_SIZES} sizes such as 320x,640x480,x200, with sides up to {MAX_SIDE}",
                read_sizes,
            ),
            is_required=True,
        ),
        **_SHARED,
    }
)


def switches(table: Mapping[str, Parameter]) -> list[str]:
    return [name for name, parameter in table.items() if "boolean" in parameter.schema["type"]]


def is_value_of(parameter: Parameter, text: str) -> bool:
    with suppress(ValueError, KeyError):
        parameter.read(_tidy(text))
        return True
    return False


def read_values(pairs: Pairs, table: Mapping[str, Parameter]) -> dict[str, Any]:
    """Check each name and value by itself."""
    values: dict[str, Any] = {}
    for raw_name, raw_text in pairs:
        name, text = _tidy(raw_name), _tidy(raw_text or "")
        name = OTHER_SPELLINGS.get(name, name)
        if raw_text is None and name in switches(table):
            text = "true"
        # A bare word that is nearly a switch was meant as one. Any other may be a cache buster.
        if not text and not (raw_text is None and _nearest(name, table) in switches(table)):
            continue
        if name not in table:
            raise ParameterError(f"Unknown parameter {quoted(name)}. {_suggestion(name, table)}")
        try:
            value = table[name].read((raw_text or "").strip() if table[name].is_verbatim else text)
        except (ValueError, KeyError):
            expected = table[name].expected
            raise ParameterError(f"{name} must be {expected}; got {quoted(text)}.") from None
        if values.setdefault(name, value) != value:
            raise ParameterError(f"{name} is given twice with different values. Give it once.")
    return values


def query_pairs(query: str) -> list[tuple[str, str | None]]:
    """Split a query. A name without `=` gets None, which is not the same as an empty value."""
    items = (item.partition("=") for item in query.split("&") if item)
    return [
        (unquote_plus(name), unquote_plus(text) if equals else None) for name, equals, text in items
    ]


def _tidy(text: str) -> str:
    """Normalise wide forms and odd spaces.

    Full NFKC would turn a power or a fraction into digits.
    """
    folded = (
        unicodedata.normalize("NFKC", each)
        if unicodedata.decomposition(each).startswith(("<wide>", "<small>")) or each.isspace()
        else each
        for each in text
    )
    return (text if text.isascii() else "".join(folded)).lstrip("\ufeff").strip().lower()


def _suggestion(name: str, table: Mapping[str, Parameter]) -> str:
    if not table:
        return "This route takes none."
    if name in ("size", "sizes") and "sizes" not in table:
        return "Give width, height or scale here, or sizes to /resize/many."
    if name in FOR_LINKS:
        return "It is only for links."
    if name in ONE_SIZE:
        return "This route takes sizes, such as sizes=320x,640x480."
    if nearest := _nearest(name, table):
        return f"Did you mean {nearest!r}?"
    return f"The names are {', '.join(table)}."


def _nearest(name: str, table: Mapping[str, Parameter]) -> str | None:
    completions = [known for known in table if name and known.startswith(name)]
    return next(iter(completions or get_close_matches(name[:40], table, n=1, cutoff=0.7)), None)
