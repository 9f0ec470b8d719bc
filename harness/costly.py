"""Small files that cost a decoder far more than they seem to."""

import struct
import zlib
from functools import cache

from PIL import Image, ImageCms

from harness.synthetic import saved


@cache
def many_pages(count: int = 60_000) -> bytes:
    """A TIFF whose pages all show one grey pixel."""
    tags = {256: 1, 257: 1, 258: 8, 262: 1, 273: 8, 279: 1}
    entries = b"".join(struct.pack("<HHII", tag, 4, 1, value) for tag, value in tags.items())
    size = 2 + len(entries) + 4
    links = [*range(10 + size, 10 + size * count, size), 0]
    pages = (struct.pack("<H", len(tags)) + entries + struct.pack("<I", link) for link in links)
    return b"II*\0\x0a\0\0\0\x80\0" + b"".join(pages)


def slow_bitmap(side: int = 15_000) -> bytes:
    """Each row is one pixel and an end of line, which Pillow pads a byte at a time."""
    header = struct.pack("<IiiHHI12xI4x", 40, side, side, 1, 8, 1, 2) + bytes(4) + b"\1\2\3\0"
    return struct.pack("<2s8xI", b"BM", 14 + len(header)) + header + b"\1\1\0\0" * side


@cache
def understated_avif(side: int = 6000) -> bytes:
    """Its container says 64x64."""
    file = saved(Image.new("RGB", (side, side), "red"), "AVIF", speed=10)
    return file.replace(struct.pack(">II", side, side), struct.pack(">II", 64, 64))


def _chunk(kind: bytes, body: bytes) -> bytes:
    return struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))


def png_with(*chunks: bytes, frames: int = 1) -> bytes:
    first, *others = (Image.new("RGB", (16, 16), (level, 9, 9)) for level in range(frames))
    file = saved(first, "PNG", save_all=frames > 1, append_images=others)
    return b"".join((file[:33], *chunks, file[33:]))


def slow_profile(stages: int = 10_000) -> bytes:
    """Its one table lists the same set of curves that often."""
    segment = b"parf" + bytes(8) + struct.pack(">4f", 1.0001, 1, 0, 0)
    curve = b"curf" + bytes(4) + struct.pack(">H2x", 1) + segment
    curves = b"cvst" + bytes(4) + struct.pack(">2H", 3, 3) + struct.pack(">2I", 36, len(curve)) * 3
    places = struct.pack(">2I", 16 + 8 * stages, len(curves + curve)) * stages
    table = b"mpet" + bytes(4) + struct.pack(">2HI", 3, 3, stages) + places + curves + curve
    head = struct.pack(">I4xI12s12x4s", 144 + len(table), 0x04300000, b"scnrRGB XYZ ", b"acsp")
    return head.ljust(128, b"\0") + struct.pack(">I4s2I", 1, b"D2B0", 144, len(table)) + table


def with_slow_profile(format: str) -> bytes:
    return saved(
        Image.effect_noise((1500, 1500), 9).convert("RGB"), format, icc_profile=slow_profile()
    )


def hidden_scans(count: int = 2500) -> bytes:
    """They stand behind a DNL marker, which libjpeg passes over."""
    file = saved(Image.new("L", (6000, 6000)), "JPEG", progressive=True)
    last = file[file.rindex(b"\xff\xda") : -2]
    return file[:-2] + b"\xff\xdc\0\4\x17\x70" + last * count + file[-2:]


def empty_tables(nbytes: int = 60_000_000) -> bytes:
    file, body = saved(Image.new("RGB", (16, 16)), "JPEG"), (b"\3" + bytes(16)) * 3800
    segment = struct.pack(">BBH", 0xFF, 0xC4, len(body) + 2) + body
    return file[:2] + segment * (nbytes // len(segment)) + file[2:]


def long_orientation(count: int = 20_000_000) -> bytes:
    tags = struct.pack("<4sIHHHIII", b"II*\0", 8, 1, 0x112, 3, count, 26, 0) + b"\1\1" * count
    return png_with(_chunk(b"eXIf", tags))


def many_texts(count: int = 490_000) -> bytes:
    return png_with(*(_chunk(b"tEXt", b"%d\0" % number) for number in range(count)))


def film_with_a_large_profile(frames: int = 200) -> bytes:
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    padded = zlib.compress(profile.ljust(16_000_000, b"\0"))
    return png_with(_chunk(b"iCCP", b"a\0\0" + padded), frames=frames)


def empty_deflate_blocks(nbytes: int = 60_000_000) -> bytes:
    """Before a PNG's first row."""
    file, blocks = png_with(), b"\2\x08\x20\x80\0" * (nbytes // 5)
    data = file[41 : file.rindex(b"IEND") - 8]
    return file[:33] + _chunk(b"IDAT", data[:2] + blocks + data[2:]) + _chunk(b"IEND", b"")


def large_tiff(nbytes: int = 117_000_000) -> bytes:
    """LZW, which needs a helper."""
    return saved(Image.new("RGB", (16, 16)), "TIFF", compression="tiff_lzw").ljust(nbytes, b"\0")


def one_bit_scan() -> bytes:
    return saved(Image.new("1", (12_400, 10_000), 1), "TIFF", compression="group4")


def slow_strips(rows: int = 12_000) -> bytes:
    """Return a narrow TIFF whose strips all share one long stream of empty deflate blocks."""
    row = zlib.compress(bytes(8))
    stream = row[:2] + b"\2\x08\x20\x80\0" * 100_000 + row[2:]
    lists = struct.pack(f"<{2 * rows}I", *[8] * rows, *[len(stream)] * rows)
    start = 8 + len(stream) + len(stream) % 2
    tags = {256: (1, 8), 257: (1, rows), 258: (1, 8), 259: (1, 8), 262: (1, 1)}
    tags |= {273: (rows, start), 278: (1, 1), 279: (rows, start + 4 * rows)}
    entries = b"".join(struct.pack("<HHII", tag, 4, *value) for tag, value in tags.items())
    head = struct.pack("<4sI", b"II*\0", start + len(lists))
    return (head + stream).ljust(start) + lists + struct.pack("<H", len(tags)) + entries + bytes(4)


def slow_filter() -> bytes:
    """Return an SVG with noise of millions of octaves."""
    noise = '<filter id="n"><feTurbulence baseFrequency=".2" numOctaves="5000000"/></filter>'
    return f'<svg width="90" height="60">{noise}<circle r="90" filter="url(#n)"/></svg>'.encode()


def slow_header() -> bytes:
    """Return a PDF page that draws a long, empty form many times, which PDFium parses each time."""

    def stream(entries: bytes, content: bytes) -> bytes:
        packed = zlib.compress(content)
        head = b"<<%s/Filter/FlateDecode/Length %d>>" % (entries, len(packed))
        return b"%sstream\n%s\nendstream" % (head, packed)

    objects = [
        b"<</Type/Catalog/Pages 2 0 R>>",
        b"<</Type/Pages/Kids[3 0 R]/Count 1>>",
        b"<</Type/Page/MediaBox[0 0 90 60]/Contents 4 0 R/Resources<</XObject<</F 5 0 R>>>>>>",
        stream(b"", b"/F Do " * 5000),
        stream(b"/Subtype/Form/BBox[0 0 1 1]", b"q Q " * 500_000),
    ]
    body = b"".join(b"%d 0 obj\n%s\nendobj\n" % each for each in enumerate(objects, 1))
    return b"%PDF-1.4\n" + body + b"trailer<</Root 1 0 R>>\n%%EOF\n"


def damaged_webp() -> bytes:
    return saved(Image.new("RGB", (16, 16)), "WEBP")[:24]
