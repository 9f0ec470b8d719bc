"""ICC profiles for wide-gamut files that name their colours by H.273 code points instead."""

import struct
from functools import cache

from PIL import ImageCms

# Red, green and blue as XYZ, adapted to D50.
_COLORANTS = {
    9: ((0.67348, 0.27904, -0.00193), (0.16567, 0.67534, 0.02998), (0.12505, 0.04561, 0.79684)),
    12: ((0.51512, 0.24119, -0.00105), (0.29198, 0.69224, 0.04188), (0.15710, 0.06657, 0.78407)),
}
"""9 is BT.2020 and 12 is Display P3."""

# sRGB's curve, and the video curves that browsers show as if they were it.
_SRGB_LIKE_TRANSFERS = frozenset({1, 2, 6, 13, 14, 15})


def profile_for(primaries: int, transfer: int) -> bytes | None:
    if primaries in _COLORANTS and transfer in _SRGB_LIKE_TRANSFERS:
        return _srgb_with_primaries(primaries)
    return None


@cache
def _srgb_with_primaries(primaries: int) -> bytes:
    profile = bytearray(ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes())
    for tag, colorant in zip((b"rXYZ", b"gXYZ", b"bXYZ"), _COLORANTS[primaries], strict=True):
        (offset,) = struct.unpack_from(">I", profile, profile.index(tag, 128) + 4)
        struct.pack_into(">3i", profile, offset + 8, *(round(part * 65536) for part in colorant))
    return bytes(profile)
