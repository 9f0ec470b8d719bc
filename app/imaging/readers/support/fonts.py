"""The fonts of SVG and PDF. The template reads them, so helpers share them and open no file."""

import io
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from PIL import ImageFont

MAX_BYTES = 128 << 20
BUILT_IN_FAMILY = "Arimo"

_SIGNATURES = b"\0\1\0\0", b"OTTO", b"true", b"ttcf"
_MEASURING_SIZE = 256
# The first families of each kind have the widths of Arial, Times New Roman and Courier New.
_GENERIC = {
    "sans-serif": ("Liberation Sans", BUILT_IN_FAMILY),
    "serif": ("Liberation Serif", "Tinos", "Times New Roman", "DejaVu Serif", "Noto Serif"),
    "monospace": (
        "Liberation Mono",
        "Cousine",
        "Courier New",
        "DejaVu Sans Mono",
        "Noto Sans Mono",
    ),
}
_NAME_OF_ANY = {"serif": r"(?<!Sans )Serif", "monospace": r"Mono\b|Code\b"}
_STANDS_FOR = {
    "sans-serif": "sansserif arial helvetica helveticaneue systemui uisansserif uirounded",
    "serif": "serif times timesroman timesnewroman uiserif",
    "monospace": "monospace courier couriernew uimonospace",
}
_GENERIC_OF = {name: kind for kind, names in _STANDS_FOR.items() for name in names.split()}


class Font(NamedTuple):
    family: str
    style: str
    data: bytes

    @property
    def is_bold(self) -> bool:
        return "Bold" in self.style

    @property
    def is_italic(self) -> bool:
        return "Italic" in self.style or "Oblique" in self.style

    @property
    def oddness(self) -> int:
        """The number of words in the font's style, such as Bold, that a regular face lacks."""
        return len(set(self.style.split()) - {"Regular", "Book", "Roman"})


installed: list[Font] = []
"""The fonts of FOURTAP_FONT_PATH, in the order in which they should supply missing glyphs."""


def files_in(paths: Iterable[str]) -> Iterator[tuple[Path, int]]:
    """Yield each file that starts like a font, once, with its size."""
    seen = set()
    for path in map(Path, paths):
        inside = (Path(top, name) for top, _, names in os.walk(path) for name in names)
        for file in map(Path, map(os.path.realpath, sorted(inside) or [path])):
            with suppress(OSError):
                if file not in seen and file.is_file() and _has_signature(file):
                    seen.add(file)
                    yield file, file.stat().st_size


def path_warnings(paths: Sequence[str]) -> list[str]:
    warnings = [
        f"FOURTAP_FONT_PATH names {path!r}, which has no TrueType or OpenType font."
        for path in paths
        if not any(files_in([path]))
    ]
    if sum(size for _, size in files_in(paths)) > MAX_BYTES:
        warnings.append(
            "FOURTAP_FONT_PATH has over 128 MiB of fonts. Those beyond that are skipped."
        )
    return warnings


def install(*paths: str) -> None:
    room = MAX_BYTES
    for file, size in files_in(paths):
        if size <= room and (font := _read(file)):
            installed.append(font)
            room -= size
    installed.sort(key=lambda font: (font.oddness, "Sans" not in font.family))


@cache
def built_in() -> list[Font]:
    """Return Arimo's faces. Only its package's files are needed, so its code is not imported."""
    package = find_spec("fontpkg_arimo")
    if package is None:
        raise ImportError("fontpkg-arimo is not installed")
    files = files_in(package.submodule_search_locations or ())
    return sorted(filter(None, (_read(file) for file, _ in files)), key=lambda font: font.oddness)


def family_for(name: str, fonts: Sequence[Font]) -> str | None:
    """Return the family of that name among the fonts, or the one that stands in for it."""
    families = {_key(font.family): font.family for font in fonts}
    if (kind := _GENERIC_OF.get(_key(name))) is None or _key(name) in families:
        return families.get(_key(name))
    usual = (families[_key(each)] for each in _GENERIC[kind] if _key(each) in families)
    others = (each for each in families.values() if re.search(_NAME_OF_ANY.get(kind, "$^"), each))
    return next(usual, None) or next(others, None)


def closest_face(fonts: Iterable[Font], is_bold: bool, is_italic: bool) -> Font | None:
    def distance(font: Font) -> tuple[int, int]:
        return (font.is_bold != is_bold) + (font.is_italic != is_italic), font.oddness

    return min(fonts, key=distance, default=None)


def has_glyph(font: Font, character: str) -> bool:
    face = _face(font)
    own, missing = (bytes(face.getmask(each)) for each in (character, "\U0010ffff"))
    return own != missing


def width_in_ems(font: Font, text: str, is_bold: bool) -> float:
    return _face(font, is_bold).getlength(text) / _MEASURING_SIZE


@cache
def _face(font: Font, is_bold: bool = False) -> ImageFont.FreeTypeFont:
    face = _opened(font.data)
    if is_bold and not font.is_bold:
        with suppress(OSError, ValueError):  # Only a variable font has other weights.
            face.set_variation_by_name("Bold Italic" if font.is_italic else "Bold")
    return face


def _opened(data: bytes) -> ImageFont.FreeTypeFont:
    basic = ImageFont.Layout.BASIC
    return ImageFont.FreeTypeFont(io.BytesIO(data), _MEASURING_SIZE, layout_engine=basic)


def _has_signature(file: Path) -> bool:
    with file.open("rb") as stream:
        return stream.read(4) in _SIGNATURES


def _read(file: Path) -> Font | None:
    with suppress(OSError):
        data = file.read_bytes()
        family, style = _opened(data).getname()
        return Font(family, style or "", data) if family else None
    return None


def _key(name: str) -> str:
    return re.sub(r"[ _-]", "", name.lower())
