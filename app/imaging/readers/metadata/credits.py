"""Finds the artist and the copyright notice in a file's metadata, as plain text."""

import html
import re

from app.imaging.output import Credits
from app.imaging.readers.metadata.directory import Directory

MOST_CHARACTERS = 2000

_ARTIST, _COPYRIGHT = 0x013B, 0x8298
_BY_LINE, _NOTICE = 80, 116
_MOST_SEARCHED_BYTES = 256 << 10


def first_of(*found: Credits) -> Credits:
    """Each field from the first place that has it."""
    return Credits(*(next(filter(None, texts), "") for texts in zip(*found, strict=True)))


def from_tags(tags: Directory) -> Credits:
    # A notice may have a second part, for the editor, behind a NUL.
    parts = (tags.raw(tag)[: 4 * MOST_CHARACTERS].split(b"\0") for tag in (_ARTIST, _COPYRIGHT))
    return Credits(*(plain_text(b"; ".join(p for p in each if p.strip())) for each in parts))


def from_exif_and_xmp(exif: bytes | None, xmp: bytes | None) -> Credits:
    return first_of(from_tags(Directory.of_exif(exif or b"")), from_xmp(xmp or b""))


def from_xmp(xmp: bytes) -> Credits:
    """By pattern, as an XML parser would also expand whatever entities the file defines."""

    def items(name: bytes) -> list[str]:
        _, _, rest = xmp[:_MOST_SEARCHED_BYTES].partition(b"<dc:%s" % name)
        element = rest.partition(b"</dc:%s" % name)[0].partition(b"<dc:")[0][: 4 * MOST_CHARACTERS]
        found = re.findall(rb"<rdf:li[^<>]*>([^<]+)", element)
        return [html.unescape(plain_text(item)) for item in found]

    texts = "; ".join(items(b"creator")), next(iter(items(b"rights")), "")
    return Credits(*(plain_text(text.encode(errors="replace")) for text in texts))


def from_iptc(resources: bytes) -> Credits:
    """From Photoshop's image resources."""
    _, _, rest = resources.partition(b"8BIM\4\4\0\0")
    records, fields = rest[4 : 4 + int.from_bytes(rest[:4])], dict[int, bytes]()
    while len(records) > 5 and records[0] == 0x1C:
        end = 5 + int.from_bytes(records[3:5])
        if records[1] == 2:
            fields.setdefault(records[2], records[5:end])
        records = records[end:]
    return Credits(*(plain_text(fields.get(number, b"")) for number in (_BY_LINE, _NOTICE)))


def plain_text(data: bytes) -> str:
    """One line, with no control characters. Writers use UTF-8 or Latin-1, and rarely say which."""
    try:
        text = data.decode()
    except UnicodeDecodeError:
        text = data.decode("latin-1")
    return re.sub(r"[\0-\x20\x7f-\x9f\u2028\u2029]+", " ", text[:MOST_CHARACTERS]).strip()
