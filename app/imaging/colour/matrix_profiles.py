"""Reads the three curves and the matrix of an RGB profile, for our own colour kernel."""

import struct

import numpy as np
from numpy.typing import NDArray

from kernels.colour.tables import ColourTables

_LEVELS = np.arange(256) / 255
# The number of parameters for each type of parametric curve.
_PARAMETER_COUNTS = 1, 3, 4, 5, 7


def tables_of(profile: bytes, srgb_primaries: NDArray[np.float64]) -> ColourTables | None:
    """Return None if the profile lacks a part. The caller must check `is_simple_profile`."""
    count = int.from_bytes(profile[128:132])
    entries = struct.iter_unpack(">4sII", profile[132 : 132 + 12 * count])
    tags = {name: profile[start : start + length] for name, start, length in entries}
    try:
        primaries = np.array([_numbers(tags[c + b"XYZ"], 8, 3) for c in (b"r", b"g", b"b")]).T
        with np.errstate(all="ignore"):
            curves = np.array([_light(tags[c + b"TRC"]) for c in (b"r", b"g", b"b")])
        return ColourTables.of(curves, np.linalg.inv(srgb_primaries) @ primaries)
    except (LookupError, ValueError):
        return None


def _numbers(tag: bytes, offset: int, count: int) -> NDArray[np.float64]:
    return np.frombuffer(tag, ">i4", count, offset) / 65536


def _light(curve: bytes) -> NDArray[np.float64]:
    """Evaluate a curve at each level, by the ICC specification's formulas."""
    if curve.startswith(b"curv"):
        points = np.frombuffer(curve, ">u2", int.from_bytes(curve[8:12]), 12)
        if len(points) < 2:
            return _LEVELS ** (points[0] / 256 if len(points) else 1)
        return np.interp(_LEVELS, np.linspace(0, 1, len(points)), points / 65535)
    kind = int.from_bytes(curve[8:10])
    given = _numbers(curve, 12, _PARAMETER_COUNTS[kind])
    gamma, a, b, c, d, e, f = given.tolist() + [1, 1, 0, 0, 0, 0, 0][len(given) :]
    power = np.maximum(a * _LEVELS + b, 0) ** gamma
    return np.asarray(power + c if kind < 3 else np.where(d <= _LEVELS, power + e, c * _LEVELS + f))
