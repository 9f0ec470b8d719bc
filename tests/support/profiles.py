"""Small ICC profiles built from published primaries, and the colours that they should give."""

import struct
from itertools import product

import numpy as np

from tests.support.oracle import from_linear, to_linear

D50 = (0.9642, 1.0, 0.8249)
# The columns are red, green and blue as XYZ, adapted to D50.
SRGB = np.array(
    [[0.43607, 0.38515, 0.14307], [0.22249, 0.71687, 0.06061], [0.01392, 0.09708, 0.71410]]
)
P3 = np.array(
    [[0.51512, 0.29198, 0.15710], [0.24120, 0.69225, 0.06657], [-0.00105, 0.04189, 0.78407]]
)
ADOBE = np.array(
    [[0.60974, 0.20528, 0.14919], [0.31111, 0.62567, 0.06322], [0.01947, 0.06087, 0.74457]]
)
PROPHOTO = np.array([[0.79767, 0.13519, 0.03134], [0.28804, 0.71187, 0.00009], [0, 0, 0.82491]])


def _fixed(values):
    return b"".join(struct.pack(">i", round(value * 65536)) for value in values)


def _profile(kind, space, connection, tags):
    tags = {b"wtpt": b"XYZ \0\0\0\0" + _fixed(D50), **tags}
    table, bodies = b"", b""
    for name, body in tags.items():
        table += struct.pack(">4sII", name, 132 + 12 * len(tags) + len(bodies), len(body))
        bodies += body + bytes(-len(body) % 4)
    size = 132 + len(table) + len(bodies)
    header = struct.pack(">I4xI4s4s4s12x4s28x", size, 0x02400000, kind, space, connection, b"acsp")
    return (header + _fixed(D50)).ljust(128, b"\0") + struct.pack(">I", len(tags)) + table + bodies


def _curve(gamma):
    levels = np.linspace(0, 255, 1024)
    light = to_linear(levels) if gamma is None else (levels / 255) ** gamma
    return (
        b"curv\0\0\0\0" + struct.pack(">I", 1024) + np.rint(light * 65535).astype(">u2").tobytes()
    )


def rgb(matrix, gamma=None, cicp=None):
    """With no gamma, the curve is sRGB's."""
    tags = {b"cicp": b"cicp\0\0\0\0" + cicp} if cicp else {}
    for name, column in zip((b"r", b"g", b"b"), matrix.T, strict=True):
        tags |= {name + b"XYZ": b"XYZ \0\0\0\0" + _fixed(column), name + b"TRC": _curve(gamma)}
    return _profile(b"mntr", b"RGB ", b"XYZ ", tags)


def parametric(kind, *numbers):
    return b"para\0\0\0\0" + struct.pack(">H2x", kind) + _fixed(numbers)


def sampled(light):
    points = np.rint(np.asarray(light) * 65535).astype(">u2")
    return b"curv\0\0\0\0" + struct.pack(">I", len(points)) + points.tobytes()


def with_curves(matrix, *curves):
    """One curve serves all three channels."""
    tags = {}
    for name, column, curve in zip((b"r", b"g", b"b"), matrix.T, curves * 3, strict=False):
        tags |= {name + b"XYZ": b"XYZ \0\0\0\0" + _fixed(column), name + b"TRC": curve}
    return _profile(b"mntr", b"RGB ", b"XYZ ", tags)


def grey(gamma):
    return _profile(b"mntr", b"GRAY", b"XYZ ", {b"kTRC": _curve(gamma)})


def grey_inks():
    """CMYK in which any one of C, M and Y prints as L* = 50, and K as black."""
    ramp = bytes(range(256))
    lightness = (
        0 if k else 128 if c or m or y else 255 for c, m, y, k in product((0, 1), repeat=4)
    )
    grid = b"".join(bytes((level, 128, 128)) for level in lightness)
    table = b"mft1\0\0\0\0\4\3\2\0" + _fixed(np.eye(3).flat) + ramp * 4 + grid + ramp * 3
    return _profile(b"prtr", b"CMYK", b"Lab ", {b"A2B0": table})


def in_srgb(levels, matrix, gamma=None):
    light = to_linear(levels) if gamma is None else (np.asarray(levels) / 255) ** gamma
    return from_linear(light @ (np.linalg.inv(SRGB) @ matrix).T)
