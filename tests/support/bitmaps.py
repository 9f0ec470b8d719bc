"""Writes BMP and ICO files in the layouts that no encoder here offers."""

import struct

import numpy as np


def packed_rows(values, depth):
    """Padded to four bytes, and bottom up."""
    if depth < 8:
        bits = np.unpackbits(values.astype(np.uint8)[:, :, None], axis=2)[:, :, 8 - depth :]
        rows = np.packbits(bits.reshape(len(values), -1), axis=1)
    else:
        rows = values.astype("<u4")[:, :, None].view(np.uint8)[:, :, : depth // 8]
        rows = rows.reshape(len(values), -1)
    return np.pad(rows, ((0, 0), (0, -rows.shape[1] % 4)), constant_values=0xA5)[::-1]


def bitmap(
    values, depth, header=40, compression=0, masks=(), palette=(), top_down=False, mask=None
):
    """The header with its palette, and the pixel data. `mask` makes it an icon's."""
    height, width = values.shape
    rows = packed_rows(values[::-1] if top_down else values, depth).tobytes()
    if mask is not None:
        rows, height = rows + packed_rows(mask, 1).tobytes(), 2 * height
    colours = b"".join(bytes(entry[::-1]) + bytes(header > 12) for entry in list(palette))
    if header == 12:
        return struct.pack("<I4H", 12, width, height, 1, depth) + colours, rows
    fields = header, width, -height if top_down else height, 1, depth, compression, len(palette)
    head = struct.pack("<IiiHHI12xI4x", *fields) + struct.pack(f"<{len(masks)}I", *masks)
    return head.ljust(header, b"\0") + colours, rows


def bmp(*arguments, **options):
    head, rows = bitmap(*arguments, **options)
    return struct.pack("<2sI4xI", b"BM", 14 + len(head + rows), 14 + len(head)) + head + rows


def ico(values, depth, mask, **options):
    body = b"".join(bitmap(values, depth, mask=mask, **options))
    height, width = values.shape
    return struct.pack("<3H4B2H2I", 0, 1, 1, width, height, 0, 0, 1, depth, len(body), 22) + body
