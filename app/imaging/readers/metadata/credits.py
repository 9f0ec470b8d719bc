"""Finds the artist and the copyright notice in a file's metadata, as plain text."""

import html
import re
import struct
from collections import defaultdict

from app.imaging.output import Credits
from app.imaging.readers.metadata.directory import Directory

MAX_CHARACTERS = 2000

_ARTIST, _COPYRIGHT, _WINDOWS_AUTHOR = 0x013B, 0x8298, 0x9C9D
_BY_LINE, _NOTICE = 80, 116
_MAX_SEARCHED_BYTES = 256 << 10


def first_of(*found: Credits) -> Credits:
    """Take each field from the first source of credits that has the field intact."""
    return Credits(*(_best(list(filter(None, texts))) for texts in zip(*found, strict=True)))


def _best(texts: list[str]) -> str:
    """Prefer a text without question marks, which some writers put for non-ASCII letters."""
    first = next(iter(texts), "")
    whole = (
        text for text in texts if "?" not in text and not (text.isascii() and first.strip("? "))
    )
    return next(whole, first) if "?" in first else first


def from_tags(tags: Directory) -> Credits:
    # A notice may have a second part, for the editor, behind a NUL.
    parts = (tags.raw(tag, 4 * MAX_CHARACTERS).split(b"\0") for tag in (_ARTIST, _COPYRIGHT))
    usual = Credits(*(plain_text(b"; ".join(p for p in each if p.strip())) for each in parts))
    author = tags.raw(_WINDOWS_AUTHOR, 2 * MAX_CHARACTERS).decode("utf-16-le", "ignore")
    return first_of(usual, Credits(plain_text(author.encode())))


def from_exif_and_xmp(exif: bytes | None, xmp: bytes | None) -> Credits:
    return first_of(from_tags(Directory.of_exif(exif or b"")), from_xmp(xmp or b""))


def from_xmp(xmp: bytes) -> Credits:
    """Search XMP with patterns, as an XML parser would also expand the file's entities."""

    def items(name: bytes) -> list[str]:
        _, _, rest = xmp[:_MAX_SEARCHED_BYTES].partition(b"<dc:%s" % name)
        element = rest.partition(b"</dc:%s" % name)[0].partition(b"<dc:")[0][: 4 * MAX_CHARACTERS]
        found = re.findall(rb"<rdf:li[^<>]*>([^<]+)", element)
        return [html.unescape(plain_text(item)) for item in found]

    texts = "; ".join(items(b"creator")), next(iter(items(b"rights")), "")
    return Credits(*(plain_text(text.encode(errors="replace")) for text in texts))


def from_resources(resources: bytes) -> Credits:
    """Read the IPTC records among Photoshop's image resources."""
    _, _, rest = resources.partition(b"8BIM\4\4")
    # Skip the resource's name, which is padded to an even length.
    rest = rest[int.from_bytes(rest[:1]) // 2 * 2 + 2 :]
    return from_iptc(rest[4 : 4 + int.from_bytes(rest[:4])])


def from_iptc(records: bytes) -> Credits:
    fields, position = defaultdict[int, list[str]](list), 0
    while position + 5 < len(records) and records[position] == 0x1C:
        record, number, length = struct.unpack_from(">xBBH", records, position)
        position += 5 + length
        if record == 2 and number in (_BY_LINE, _NOTICE):
            fields[number].append(plain_text(records[position - length : position]))
    artists = "; ".join(dict.fromkeys(filter(None, fields[_BY_LINE])))
    return Credits(artists[:MAX_CHARACTERS], next(iter(fields[_NOTICE]), ""))


def plain_text(data: bytes) -> str:
    """Decode UTF-8 or Windows-1252, as writers rarely say which, into one printable line."""
    try:
        text = data.decode()
    except UnicodeDecodeError:
        text = data.decode("cp1252", "ignore")
    return re.sub(r"[\0-\x20\x7f-\x9f\u2028\u2029]+", " ", text[:MAX_CHARACTERS]).strip()
