"""Offers the fonts of FOURTAP_FONT_PATH to PDFium, for text whose font a PDF does not embed."""

import ctypes
import re
from typing import Any

import pypdfium2
from pypdfium2 import raw

from app.imaging.readers.support import fonts

# A font suits a character set if it has this letter.
_SAMPLE_LETTERS = {
    raw.FXFONT_SHIFTJIS_CHARSET: "\u3042",
    raw.FXFONT_HANGEUL_CHARSET: "\ud55c",
    raw.FXFONT_GB2312_CHARSET: "\u6c49",
    raw.FXFONT_CHINESEBIG5_CHARSET: "\u6f22",
    raw.FXFONT_ARABIC_CHARSET: "\u0639",
    raw.FXFONT_HEBREW_CHARSET: "\u05d0",
    raw.FXFONT_THAI_CHARSET: "\u0e01",
}
_BOLD_WEIGHT = 600
_STYLE_SUFFIX = re.compile(r"(PS)?(MT)?([-,].*)?$")


class SystemFonts(pypdfium2.PdfSysfontBase):  # type: ignore[misc]
    """A font's handle is its position in `fonts.installed`, counted from 1."""

    def EnumFonts(self, _: Any, _mapper: Any) -> None:  # noqa: N802
        """Do not search the system's folders, which a confined helper cannot open."""

    def MapFont(  # noqa: N802
        self, _: Any, weight: int, italic: int, charset: int, pitch: int, face: Any, _exact: Any
    ) -> int | None:
        """Return None where PDFium's own stand-ins are better: they adapt to the text's widths."""
        name = (ctypes.cast(face, ctypes.c_char_p).value or b"").decode("latin-1")
        family = fonts.family_for(_STYLE_SUFFIX.sub("", name), fonts.installed)
        if family is None and pitch & raw.FXFONT_FF_FIXEDPITCH:
            family = fonts.family_for("monospace", fonts.installed)
        candidates = [font for font in fonts.installed if font.family == family]
        if letter := _SAMPLE_LETTERS.get(charset):
            able = (font for font in candidates + fonts.installed if fonts.has_glyph(font, letter))
            first = next(able, None)
            candidates = [font for font in fonts.installed if first and font.family == first.family]
        is_bold = weight >= _BOLD_WEIGHT or "Bold" in name
        is_italic = bool(italic or re.search("Italic|Oblique", name))
        font = fonts.closest_face(candidates, is_bold, is_italic)
        return 1 + fonts.installed.index(font) if font else None

    def GetFont(self, _: Any, _face: Any) -> None:  # noqa: N802
        return None

    def GetFontData(self, _: Any, handle: int, table: int, buffer: Any, room: int) -> int:  # noqa: N802
        data = b"" if table else fonts.installed[handle - 1].data
        if buffer and room >= len(data):
            ctypes.memmove(buffer, data, len(data))
        return len(data)

    def GetFaceName(self, _: Any, handle: int, buffer: Any, room: int) -> int:  # noqa: N802
        font = fonts.installed[handle - 1]
        name = f"{font.family} {font.style}\0".encode()  # PDFium caches faces under this name.
        if buffer and room >= len(name):
            ctypes.memmove(buffer, name, len(name))
        return len(name)

    def GetFontCharset(self, _: Any, _handle: int) -> int:  # noqa: N802
        return int(raw.FXFONT_ANSI_CHARSET)

    def DeleteFont(self, _: Any, _handle: int) -> None:  # noqa: N802
        """The fonts stay loaded."""
