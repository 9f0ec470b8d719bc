"""Finds a HEIF container's items and their properties, which the libraries do not report."""

import struct
from collections.abc import Iterator
from typing import NamedTuple

_FULL_BOX = 4  # A full box starts with its version and flags.
_NOTHING = memoryview(b"")

Properties = list[tuple[bytes, memoryview]]


def boxes(data: memoryview) -> Iterator[tuple[bytes, memoryview]]:
    while len(data) >= 8:
        size, kind = struct.unpack_from(">I4s", data)
        start = 16 if size == 1 else 8
        size = int.from_bytes(data[8:16]) if size == 1 else size or len(data)
        if size < start:
            return
        yield kind, data[start:size]
        data = data[size:]


def item_properties(file: bytes) -> tuple[int, dict[int, Properties]]:
    """Return the primary item's number, and each item's properties."""
    meta = _meta(file)
    parts = list(boxes(meta.get(b"iprp", _NOTHING)))
    listed = list(boxes(dict(parts).get(b"ipco", _NOTHING)))
    items = {
        item: [listed[index - 1] for index in indexes if 0 < index <= len(listed)]
        for kind, body in parts
        if kind == b"ipma" and len(body) >= 8
        for item, indexes in _associations(body)
    }
    return int.from_bytes(meta.get(b"pitm", _NOTHING)[_FULL_BOX:]), items


class Item(NamedTuple):
    kind: bytes
    pieces: list[memoryview]
    """The extents of the item's data, as far as the file goes."""
    parts: list[int]
    """The items from which this item is put together, such as tiles."""


def items_of(file: bytes) -> dict[int, Item]:
    """Return the items by number. This may raise LookupError, ValueError or struct.error."""
    meta = _meta(file)
    listing, references = meta[b"iinf"], meta.get(b"iref", memoryview(bytes(_FULL_BOX)))
    entries = (body for _, body in boxes(listing[_FULL_BOX + (4 if listing[0] else 2) :]))
    kinds = dict(struct.unpack_from(">4xI2x4s" if e[0] == 3 else ">4xH2x4s", e) for e in entries)
    parts, code = {}, "I" if references[0] else "H"
    for body in (body for kind, body in boxes(references[_FULL_BOX:]) if kind == b"dimg"):
        item, count = struct.unpack_from(f">{code}H", body)
        parts[item] = list(struct.unpack_from(f">{code}H{count}{code}", body)[2:])
    stores = memoryview(file), meta.get(b"idat", _NOTHING)
    return {
        item: Item(kinds[item], pieces, parts.get(item, []))
        for item, pieces in _locations(meta[b"iloc"], stores)
    }


def lacks_a_tile(file: bytes) -> bool:
    """Return whether a tile's HEVC data is cut short or blank. libheif would leave it black."""
    try:
        (primary, properties), items = item_properties(file), items_of(file)
        return not all(
            _is_whole(b"".join(items[part].pieces), dict(properties[part])[b"hvcC"][21] % 4 + 1)
            for part in items[primary].parts
            if items[part].kind == b"hvc1"
        )
    except (ValueError, LookupError, struct.error):
        return False


def _is_whole(units: bytes, length_bytes: int) -> bool:
    """Check length-prefixed units. An unfinished download has runs of zeros, which HEVC cannot."""
    position = 0
    while length := int.from_bytes(units[position : position + length_bytes]):
        position += length_bytes + length
        if units.find(bytes(16), position - length, position) >= 0:
            return False
    return 0 < position <= len(units)


def _locations(
    body: memoryview, stores: tuple[memoryview, memoryview]
) -> Iterator[tuple[int, list[memoryview]]]:
    version, position = body[0], 6
    offset_bytes, length_bytes = divmod(body[4], 16)
    base_bytes, index_bytes = divmod(body[5], 16)

    def number(nbytes: int) -> int:
        nonlocal position
        position += nbytes
        if position > len(body):
            raise ValueError("its list of items is cut short")
        return int.from_bytes(body[position - nbytes : position])

    for _ in range(number(4 if version == 2 else 2)):
        item, store = number(4 if version == 2 else 2), stores[number(2 * bool(version))]
        _, base, pieces = number(2), number(base_bytes), []
        for _ in range(number(2)):
            number(index_bytes * bool(version))
            start, length = base + number(offset_bytes), number(length_bytes)
            if not length:
                raise ValueError("an item has no stated length")
            pieces.append(store[start : start + length])
        yield item, pieces


def early_encoders_flaw(file: bytes) -> str | None:
    """Return why libavif, and so Chromium, refuses a file that is not damaged, if we know."""
    meta, (_, items) = _meta(file), item_properties(file)
    if [kind for kind, _ in boxes(meta.get(b"iprp", _NOTHING))].count(b"ipma") > 1:
        return "several tables of item properties, as early encoders wrote"
    references = meta.get(b"iref", _NOTHING)
    if not any(references[:1]) and any(
        b"\0\0" in (body[:2], body[4:6]) for _, body in boxes(references[_FULL_BOX:])
    ):
        return "a reference to item 0, as early encoders wrote"
    if any(dict(each).keys() & {b"auxC", b"ispe"} == {b"auxC"} for each in items.values()):
        return "an alpha plane that does not state its size, as early encoders wrote"
    return None


def plays_of_track(file: bytes) -> int:
    """Return how often a sequence is shown, or 0 for ever.

    The count is the track's duration divided by the duration of its edit list's one entry.
    """
    track = _inside(memoryview(file), b"moov", b"trak")
    header, edits = _inside(track, b"tkhd"), _inside(track, b"edts", b"elst")
    if len(edits) < 12 or len(header) < 36:
        return 0
    if not edits[3] & 1:  # The edit list does not repeat.
        return 1
    whole, one = header[28:36] if header[0] else header[20:24], edits[8 : 16 if edits[0] else 12]
    is_endless = all(byte == 255 for byte in whole)
    return 0 if is_endless else -(-int.from_bytes(whole) // max(1, int.from_bytes(one)))


def _inside(data: memoryview, *path: bytes) -> memoryview:
    for name in path:
        data = next((body for kind, body in boxes(data) if kind == name), _NOTHING)
    return data


def _meta(file: bytes) -> dict[bytes, memoryview]:
    return dict(boxes(_inside(memoryview(file), b"meta")[_FULL_BOX:]))


def _associations(body: memoryview) -> Iterator[tuple[int, list[int]]]:
    item_bytes, index_bytes = 4 if body[0] else 2, 2 if body[3] & 1 else 1
    mask = (1 << 8 * index_bytes - 1) - 1  # The highest bit says that the property is essential.
    position = 8
    while position + item_bytes < len(body):
        item, count = int.from_bytes(body[position:][:item_bytes]), body[position + item_bytes]
        first = position + item_bytes + 1
        position = first + count * index_bytes
        places = range(first, position, index_bytes)
        yield item, [int.from_bytes(body[at : at + index_bytes]) & mask for at in places]


def has_brand(brands: set[bytes], head: bytes) -> bool:
    """Return whether a file starts with a `ftyp` box that lists any of these brands."""
    end = min(int.from_bytes(head[:4]), len(head), 1024) if head[4:8] == b"ftyp" else 0
    return any(head[start : start + 4] in brands for start in range(8, end, 4))
