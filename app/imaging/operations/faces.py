"""Looks for a face in a small copy: a patch of skin, head-shaped, with darker eyes across it.

Every measure is a ratio, so that the shade of the skin and the exposure play no part. There are
only sums of integers and single divisions, so every machine chooses alike.
"""

from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from app.imaging.layout import Focus

Plane = NDArray[np.int32]

# A face is four units wide and five tall. These units are in the copy's pixels.
_UNITS = (2, 3, 4, 5, 7, 9, 12)
_FULL_CONTRAST = 0.3
_MIN_SCORE, _SURE_SCORE = 0.1, 0.25


def skin_in(red: Plane, green: Plane, blue: Plane) -> NDArray[np.bool_]:
    """Mark the pixels that may be skin, whose hue is red to orange and neither grey nor vivid."""
    chroma = red - np.minimum(green, blue)
    has_hue = (10 * (green - blue) < 6 * chroma) & (10 * (blue - green) < chroma)
    return np.asarray(has_hue & (8 * chroma > red) & (10 * chroma < 7 * red) & (red > 30))


def face_in(luma: Plane, skin: NDArray[np.bool_], salience: np.ndarray) -> Focus | None:
    height, width = luma.shape
    margin = 5 * max(_UNITS)
    # Skin at the picture's edge is assumed to continue, as a wall or a table does.
    lumas, skins = (_sums(np.pad(plane, margin, "edge")) for plane in (luma, skin))
    found = [
        _best_of(unit, lumas, skins, margin, width, height)
        for unit in _UNITS
        if 4 * unit <= min(height, width)
    ]
    score, x, y = max(found, default=(0, 0, 0))
    if score < _MIN_SCORE:
        return None
    # Bricks and wood grain give weak matches, in places where nothing stands out.
    near = salience[max(y - 4, 0) : y + 5, max(x - 4, 0) : x + 5]
    is_face = score >= _SURE_SCORE or 2 * near.mean() > salience.mean()
    return (Fraction(x, width), Fraction(y, height)) if is_face else None


def _best_of(
    unit: int, luma: Plane, skin: Plane, margin: int, width: int, height: int
) -> tuple[float, int, int]:
    step = (unit + 1) // 2
    xs, ys = np.arange(0, width, step), np.arange(0, height, step)

    def mean(table: Plane, left: float, top: float, right: float, bottom: float) -> np.ndarray:
        """Average a box around each position. Its sides are in units from the face's centre."""
        x0, y0, x1, y1 = (
            margin + int(side * unit + 1000.5) - 1000 for side in (left, top, right, bottom)
        )
        lines = table[y1 : y1 + height : step] - table[y0 : y0 + height : step]
        total = lines[:, x1 : x1 + width : step] - lines[:, x0 : x0 + width : step]
        return np.divide(total, (x1 - x0) * (y1 - y0), dtype=np.float32)

    def darker(dark: np.ndarray, light: np.ndarray) -> np.ndarray:
        return np.asarray(((light - dark) / (light + 8) / _FULL_CONTRAST).clip(0, 1))

    inside = np.minimum(mean(skin, -1.5, -1.5, 0, 2), mean(skin, 0, -1.5, 1.5, 2))
    beside = np.minimum(mean(skin, -4.5, -2, -2.5, 2), mean(skin, 2.5, -2, 4.5, 2))
    around = np.maximum(beside, mean(skin, -2, -4.5, 2, -3))
    # Each eye is darker than its cheek and the forehead, and than the nose between the two.
    left, right = mean(luma, -1.5, -1, -0.5, 0), mean(luma, 0.5, -1, 1.5, 0)
    cheeks = np.minimum(
        darker(left, mean(luma, -1.5, 0, -0.5, 1)), darker(right, mean(luma, 0.5, 0, 1.5, 1))
    )
    eyes = (left + right) / 2
    forehead = darker(eyes, mean(luma, -1, -2, 1, -1))
    nose = darker(eyes, mean(luma, -0.5, -1, 0.5, 0.5))
    contrast = np.minimum(cheeks, forehead) * (1 + 2 * nose) / 3
    # Heads are usually high, central and above any hands, and a larger match is more reliable.
    usual = np.outer(1 - (ys / height) ** 2, 1 - 2 * (xs / width - 0.5) ** 2)
    scores = inside * inside * (1 - 0.7 * around) * (0.05 + contrast) * usual * unit / (unit + 2)
    row, column = divmod(int(scores.argmax()), len(xs))
    return float(scores[row, column]), int(xs[column]), int(ys[row])


def _sums(plane: np.ndarray) -> Plane:
    """Return the summed-area table of a plane."""
    table = np.zeros((plane.shape[0] + 1, plane.shape[1] + 1), np.int32)
    np.cumsum(plane.cumsum(axis=0, dtype=np.int32), axis=1, out=table[1:, 1:])
    return table
