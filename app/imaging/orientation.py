"""The eight EXIF orientations, as steps from the stored pixels to the upright picture."""

import struct
from typing import NamedTuple

_PREFIX = b"Exif\0\0"
_ORIENTATION_TAG = 0x0112
_INTEGER_TYPES = {1: "B", 3: "H", 4: "I", 8: "h", 9: "i"}


class Orientation(NamedTuple):
    """Transpose the stored pixels first; the mirrors then apply to the upright axes."""

    transposed: bool = False
    mirror_x: bool = False
    mirror_y: bool = False


UPRIGHT = Orientation()

_BY_EXIF_VALUE = {
    2: Orientation(mirror_x=True),
    3: Orientation(mirror_x=True, mirror_y=True),
    4: Orientation(mirror_y=True),
    5: Orientation(transposed=True),
    6: Orientation(transposed=True, mirror_x=True),
    7: Orientation(transposed=True, mirror_x=True, mirror_y=True),
    8: Orientation(transposed=True, mirror_y=True),
}


def from_exif(exif: bytes) -> Orientation:
    """Reads the one tag and follows no others, so damage elsewhere cannot hide it or cost time."""
    exif = exif.removeprefix(_PREFIX).removeprefix(_PREFIX)  # some writers repeat it
    order = "<" if exif.startswith(b"II") else ">"
    try:
        (directory,) = struct.unpack_from(order + "I", exif, 4)
        (entries,) = struct.unpack_from(order + "H", exif, directory)
        for entry in range(directory + 2, directory + 2 + 12 * entries, 12):
            tag, kind = struct.unpack_from(order + "HH", exif, entry)
            if tag == _ORIENTATION_TAG and kind in _INTEGER_TYPES:
                (value,) = struct.unpack_from(order + _INTEGER_TYPES[kind], exif, entry + 8)
                return _BY_EXIF_VALUE.get(value, UPRIGHT)
    except struct.error:
        pass
    return UPRIGHT
