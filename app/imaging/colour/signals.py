"""Colour spaces that a file names by numbers, and ICC profiles that are equivalent to them."""

import struct
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from kernels.resample.filters import Reals
from kernels.samples import decode_srgb

Primaries = tuple[float, ...]
"""The chromaticities x and y of white, red, green and blue."""

_D65, _C = (0.3127, 0.329), (0.31, 0.316)
_P3 = (0.68, 0.32, 0.265, 0.69, 0.15, 0.06)
SRGB_PRIMARIES = (*_D65, 0.64, 0.33, 0.3, 0.6, 0.15, 0.06)
# The keys are the code points of ITU-T H.273.
_PRIMARIES = {
    4: (*_C, 0.67, 0.33, 0.21, 0.71, 0.14, 0.08),
    5: (*_D65, 0.64, 0.33, 0.29, 0.6, 0.15, 0.06),
    6: (*_D65, 0.63, 0.34, 0.31, 0.595, 0.155, 0.07),
    7: (*_D65, 0.63, 0.34, 0.31, 0.595, 0.155, 0.07),
    8: (*_C, 0.681, 0.319, 0.243, 0.692, 0.145, 0.049),
    9: (*_D65, 0.708, 0.292, 0.17, 0.797, 0.131, 0.046),
    10: (1 / 3, 1 / 3, 1, 0, 0, 1, 0, 0),
    11: (0.314, 0.351, *_P3),
    12: (*_D65, *_P3),
    22: (*_D65, 0.63, 0.34, 0.295, 0.605, 0.155, 0.077),
}
# Browsers show the video curves, and any that is not listed, as if they were sRGB's.
_CURVES: dict[int, str | float] = {4: 2.2, 5: 2.8, 8: 1.0, 9: "log 2", 10: "log 2.5"}
_CURVES |= {16: "pq", 17: "cinema", 18: "hlg"}

_D50 = np.array([0.9642, 1.0, 0.8249])
_BRADFORD = np.array(
    [[0.8951, 0.2664, -0.1614], [-0.7502, 1.7135, 0.0367], [0.0389, -0.0685, 1.0296]]
)
_CURVE_POINTS = 1021  # With this many, every 8-bit level falls on a point.


class Signal(NamedTuple):
    primaries: Primaries = SRGB_PRIMARIES
    curve: str | float = "srgb"
    """The transfer curve's name, or the exponent of a power law."""

    @property
    def is_hdr(self) -> bool:
        return self.curve in ("pq", "hlg")


SRGB = Signal()
ADOBE_RGB = Signal((*_D65, 0.64, 0.33, 0.21, 0.71, 0.15, 0.06), 563 / 256)


def from_code_points(primaries: int, transfer: int) -> Signal:
    return Signal(_PRIMARIES.get(primaries, SRGB_PRIMARIES), _CURVES.get(transfer, "srgb"))


def from_png(gama: bytes, chrm: bytes) -> Signal:
    """Read PNG's gAMA and cHRM. Values that make no sense are ignored, as a broken profile is."""
    primaries = SRGB_PRIMARIES
    if len(chrm) == 32:
        given = tuple(value / 1e5 for value in struct.unpack(">8I", chrm))
        if not np.allclose(given, primaries, 0, 0.006) and _span_a_space(given):
            primaries = given
    exponent = 1e5 / max(1, int.from_bytes(gama)) if len(gama) == 4 else 0
    # 2.2 is what writers put for sRGB's curve.
    says_srgb = primaries == SRGB_PRIMARIES and abs(exponent - 2.2) < 0.05
    return Signal(primaries, exponent if 0.1 <= exponent <= 10 and not says_srgb else "srgb")


def from_profile(profile: bytes) -> Signal:
    """Read a profile's `cicp` tag, which is the only way in which it can describe HDR."""
    count = min(int.from_bytes(profile[128:132]), 100)
    for entry in range(132, 132 + 12 * count, 12):
        if profile[entry : entry + 4] == b"cicp":
            start = int.from_bytes(profile[entry + 4 : entry + 8]) + 8
            return from_code_points(*profile[start : start + 2].ljust(2, b"\2"))
    return SRGB


def to_light(curve: str | float, values: Reals) -> Reals:
    """Convert encoded values to linear light, both from 0 to 1. The curve must not be HDR."""
    if not isinstance(curve, str):
        return values**curve
    if curve.startswith("log"):
        return np.where(values > 0, 10 ** (float(curve[4:]) * (values - 1)), 0)
    if curve == "cinema":
        return np.minimum(values**2.6 * 52.37 / 48, 1)
    return decode_srgb(values)


def to_d50(primaries: Primaries) -> Reals:
    """Return the matrix from linear RGB to ICC's XYZ."""
    x, y = np.reshape(primaries, (4, 2)).T
    white, colours = np.hsplit(np.array([x, y, 1 - x - y]), [1])
    white = white[:, 0] / y[0]
    cones = _BRADFORD * (_product(_BRADFORD, _D50) / _product(_BRADFORD, white))[:, None]
    adapt = _product(_inverse(_BRADFORD), cones)
    return _product(adapt, colours * _product(_inverse(colours), white))


def to_srgb(primaries: Primaries) -> Reals:
    """Return the matrix from linear RGB with these primaries to linear sRGB."""
    return _product(_inverse(to_d50(SRGB_PRIMARIES)), to_d50(primaries))


def _product(matrix: Reals, other: Reals) -> Reals:
    """Multiply without BLAS, which takes 32 MB at its first use and exits if it cannot."""
    return np.asarray(np.einsum("ij,j...->i...", matrix, other))


def _inverse(matrix: Reals) -> Reals:
    cofactors = np.cross(matrix[[1, 2, 0]], matrix[[2, 0, 1]])
    return np.asarray(cofactors.T / (cofactors[0] * matrix[0]).sum())


@lru_cache(32)
def profile_for(signal: Signal, channels: int) -> bytes | None:
    """Return an equivalent ICC profile, or None if the pixels are in sRGB already."""
    is_grey = channels < 3
    if signal.curve == "srgb" and (is_grey or signal.primaries == SRGB_PRIMARIES):
        return None
    light = to_light(signal.curve, np.linspace(0, 1, _CURVE_POINTS))
    curve = struct.pack(">4s4xI", b"curv", _CURVE_POINTS)
    curve += np.rint(light * 65535).astype(">u2").tobytes()
    name = b"Named by the source\0"
    tags = {b"desc": struct.pack(">4s4xI", b"desc", len(name)) + name + bytes(78)}
    tags |= {b"cprt": b"text\0\0\0\0None\0", b"wtpt": _xyz(_D50)}
    if is_grey:
        return _profile(b"GRAY", tags | {b"kTRC": curve})
    for letter, column in zip((b"r", b"g", b"b"), to_d50(signal.primaries).T, strict=True):
        tags |= {letter + b"XYZ": _xyz(column), letter + b"TRC": curve}
    return _profile(b"RGB ", tags)


def _span_a_space(primaries: Primaries) -> bool:
    try:
        with np.errstate(all="raise"):
            matrix = to_d50(primaries)
            return bool(np.abs(matrix).max() < 4 and np.abs(_inverse(matrix)).max() < 100)
    except FloatingPointError:
        return False


def _xyz(values: Reals) -> bytes:
    return b"XYZ \0\0\0\0" + np.rint(values * 65536).astype(">i4").tobytes()


def _profile(space: bytes, tags: dict[bytes, bytes]) -> bytes:
    start, table, bodies = 132 + 12 * len(tags), b"", b""
    for name, body in tags.items():
        if body not in bodies:
            bodies += body + bytes(-len(body) % 4)
        table += struct.pack(">4sII", name, start + bodies.index(body), len(body))
    kinds = b"mntr" + space + b"XYZ "
    head = struct.pack(
        ">I4xI12s6H4s28x", start + len(bodies), 0x02400000, kinds, 2000, 1, 1, 0, 0, 0, b"acsp"
    )
    return (head + _xyz(_D50)[8:]).ljust(128, b"\0") + struct.pack(">I", len(tags)) + table + bodies
