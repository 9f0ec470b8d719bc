"""The C of kernels.planes against NumPy, and both against the formula."""

import numpy as np
import pytest

from kernels import planes
from kernels.planes.differences import mean_squares
from tests.support.cases import noise


@pytest.mark.parametrize("seed", range(24))
def test_planes_become_rgb(seed, native):
    width, height, halves, is_full = 1 + seed * 53, 1 + seed % 5, seed % 2, seed % 3 > 0
    red, blue = [(0.299, 0.114), (0.2126, 0.0722), (0.2627, 0.0593)][seed // 8]
    luma = noise(2 * width + 3, 2 * height, 1, seed)[:, 3:, 0]
    cb, cr = (noise(width + n, height, 1, seed + n)[:, n:, 0] for n in (1, 2))
    matrix = planes.Matrix.of(red, blue, is_full)
    ours = np.empty((*(cb if halves else luma).shape, 3), np.uint8)
    planes.to_rgb(luma, cb, cr, matrix, ours)
    assert np.array_equal(ours, planes.to_rgb_in_numpy(luma, cb, cr, matrix, halves))

    y = luma * 1.0 if is_full else (luma - 16.0) * 255 / 219
    u, v = ((p.repeat(2, 0).repeat(2, 1) - 128.0) * (1 if is_full else 255 / 224) for p in (cb, cr))
    r, b = y + 2 * (1 - red) * v, y + 2 * (1 - blue) * u
    exact = np.dstack([r, (y - red * r - blue * b) / (1 - red - blue), b]).clip(0, 255)
    exact = exact.reshape(height, 2, width, 2, 3).mean(axis=(1, 3)) if halves else exact
    assert np.abs(ours - exact).max() < 0.6


@pytest.mark.parametrize("channels", [1, 2, 3, 4])
@pytest.mark.parametrize("width", [1, 2, 5, 333])
def test_indexes_are_looked_up(channels, width, native):
    indexes, table = noise(width, 3, 1)[:, :, 0], noise(256, 1, channels)[0]
    guarded = np.zeros((4, width, channels), np.uint8)
    planes.look_up(indexes, table, guarded[:3])
    assert np.array_equal(guarded[:3], table[indexes])
    assert not guarded[3].any()


def test_c_checks_the_shapes(native):
    small, out = np.zeros((2, 2), np.uint8), np.zeros((2, 2, 3), np.uint8)
    with pytest.raises(ValueError, match="wrong shape"):
        planes.to_rgb(small, small, small, planes.Matrix.of(0.3, 0.1, True), out)
    with pytest.raises(ValueError, match="wrong shape"):
        planes.look_up(small, np.zeros((255, 3), np.uint8), out)
    with pytest.raises(ValueError, match="wrong shape"):
        mean_squares(out, out[:1])


VIEWS = {
    "whole": lambda pixels: pixels,
    "cropped": lambda pixels: pixels[1::2, 1:],
    "columns": lambda pixels: pixels[:, :3].swapaxes(0, 1),
    "one column": lambda pixels: pixels[:, 1:2],
    "upside down": lambda pixels: pixels[::-1, ::-1],
    "channels reversed": lambda pixels: pixels[:, :, ::-1],
}


@pytest.mark.parametrize("channels", [1, 3, 4])
@pytest.mark.parametrize("view", VIEWS.values(), ids=VIEWS)
def test_rows_differ_by_their_mean_squares(view, channels, native, monkeypatch):
    first, second = (view(noise(37, 9, channels, seed)) for seed in (1, 2))
    exact = [np.mean((a.astype(int) - b) ** 2) for a, b in zip(first, second, strict=True)]
    assert mean_squares(first, second).tolist() == exact
    assert mean_squares(first, second.copy()).tolist() == exact
    monkeypatch.setattr(planes, "EXTENSION", None)
    assert mean_squares(first, second).tolist() == exact


def test_the_widest_rows_of_the_largest_differences_do_not_overflow(native):
    black = np.zeros((2, 65_535, 3), np.uint8)
    assert mean_squares(black, ~black).tolist() == [255**2] * 2
