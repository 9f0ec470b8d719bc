"""Recognises the ICC profiles that are safe to apply in the service's own process."""

import struct

MAX_SIMPLE_PROFILE_BYTES = 64 << 10

_MAX_TAGS = 100
_MAX_CURVE_POINTS = 4096


def is_simple_profile(profile: bytes | None) -> bool:
    """Return whether the profile is absent, or is a matrix with curves of bounded size."""
    if not profile:
        return True
    count = int.from_bytes(profile[128:132])
    if count > _MAX_TAGS or not 132 + 12 * count <= len(profile) <= MAX_SIMPLE_PROFILE_BYTES:
        return False
    for name, start, _ in struct.iter_unpack(">4sII", profile[132 : 132 + 12 * count]):
        kind, points = profile[start : start + 4], int.from_bytes(profile[start + 8 : start + 12])
        is_simple = kind == b"para" or (kind == b"curv" and points <= _MAX_CURVE_POINTS)
        if name[:3] in (b"A2B", b"B2A", b"D2B", b"B2D") or (name[1:] == b"TRC" and not is_simple):
            return False
    is_device = profile[12:16] in (b"mntr", b"scnr", b"prtr", b"spac")
    return is_device and profile[16:20] in (b"RGB ", b"GRAY")
