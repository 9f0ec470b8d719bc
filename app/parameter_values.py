"""Parses each kind of value that a parameter takes. Bad text raises ValueError or KeyError."""

import re
from fractions import Fraction
from typing import Literal, cast

from PIL import ImageColor

from app.imaging.layout import Focus, Rectangle
from app.imaging.options import MAX_SIDE, Colour, Size

_MAX_VERSION_LENGTH, MAX_NAME_LENGTH = 64, 200
MAX_SIZES = 16
SYNONYMS = {"jpg": "jpeg", "centre": "center", "4:4:4": "444", "4:2:0": "420"}
TURNS = "0", "90", "180", "270", "-90"
_COMPASS = {
    (northing + easting or "center"): (Fraction(x, 2), Fraction(y, 2))
    for y, northing in enumerate(("north", "", "south"))
    for x, easting in enumerate(("west", "", "east"))
}
_SIDES = {"top": "north", "bottom": "south", "left": "west", "right": "east"}


def read_number(text: str) -> Fraction:
    # The exponent is bounded, as Fraction would otherwise compute 1e999999999.
    if not re.fullmatch(r"\+?([0-9]{1,20}\.?[0-9]{0,20}|\.[0-9]{1,20})(e[+-]?[0-9]{1,2})?", text):
        raise ValueError(text)
    return Fraction(text)


def read_whole(text: str, minimum: int, maximum: int, unit: str) -> int:
    number = read_number(text.strip().removesuffix(unit).strip())
    if number.denominator != 1 or not minimum <= number <= maximum:
        raise ValueError(text)
    return int(number)


def read_pixels(text: str, minimum: int = 1) -> int:
    return read_whole(text, minimum, MAX_SIDE, "px")


def read_ratio(text: str) -> Fraction:
    text = text.strip()
    return read_number(text[:-1].strip()) / 100 if text.endswith("%") else read_number(text)


def read_scale(text: str) -> Fraction:
    if scale := read_ratio(text):
        return scale
    raise ValueError(text)


def read_gravity(text: str) -> Focus | Literal["smart"]:
    if text == "smart":
        return "smart"
    if "," not in text:
        name = re.sub(r"[-_ ]", "", SYNONYMS.get(text, text))
        name = re.sub("|".join(_SIDES), lambda side: _SIDES[side[0]], name)
        return _COMPASS[re.sub(r"^(west|east)(north|south)$", r"\2\1", name)]
    x, y = map(read_ratio, text.split(","))
    if max(x, y) > 1:
        raise ValueError(text)
    return x, y


def read_degrees(text: str) -> int:
    text = re.sub(r"^\+|(\.0*)? *(deg|\u00b0)?$", "", text.replace("\u2212", "-"))
    return int(TURNS[TURNS.index(text)]) % 360


def read_crop(text: str) -> Rectangle:
    left, top, width, height = text.split(",")
    return Rectangle(
        read_pixels(left, 0), read_pixels(top, 0), read_pixels(width), read_pixels(height)
    )


def read_padding(text: str) -> tuple[int, ...]:
    sides = tuple(read_pixels(side, 0) for side in re.split(r"\s*,\s*|\s+(?!px)", text))
    if len(sides) not in (1, 2, 4):
        raise ValueError(text)
    return (sides * 4)[:4]


def read_file_name(text: str) -> str:
    if len(text) > MAX_NAME_LENGTH:
        raise ValueError(text)
    return text


def read_colour(text: str) -> Colour:
    if text == "transparent":
        return 0, 0, 0, 0
    if re.fullmatch(r"#?[0-9a-f]{3,8}", text):
        text = "#" + text.removeprefix("#")
    elif text not in ImageColor.colormap:
        raise ValueError(text)
    return cast(Colour, ImageColor.getcolor(text, "RGBA"))


def _size(text: str) -> Size:
    # The x of "px" is not the one between the sides.
    width, _, height = re.sub(r"(?<=[0-9]) *px", "", text).replace("\u00d7", "x").partition("x")
    if not (width + height).strip():
        raise ValueError(text)
    return Size(
        read_pixels(width) if width.strip() else None,
        read_pixels(height) if height.strip() else None,
    )


def read_sizes(text: str) -> tuple[Size, ...]:
    sizes = tuple(dict.fromkeys(_size(item) for item in text.split(",") if item.strip()))
    if not 1 <= len(sizes) <= MAX_SIZES:
        raise ValueError(text)
    return sizes


def read_watermark_gravity(text: str) -> Focus | Literal["tile"]:
    if text == "tile":
        return "tile"
    if (gravity := read_gravity(text)) == "smart":
        raise ValueError(text)
    return gravity


def read_version(text: str) -> str:
    if len(text) > _MAX_VERSION_LENGTH:
        raise ValueError(text)
    return text
