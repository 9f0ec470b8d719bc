"""The C palette kernels against NumPy's, and NumPy's against the definition."""

import numpy as np
import pytest

from harness.synthetic import photo_like
from kernels.palette import quantise, reference
from tests.support.cases import noise
from tests.support.marks import quick_only


def rgba_of(seed):
    width, height = 1 + seed * 29 % 90, 1 + seed * 17 % 60
    alpha = (
        noise(width, height, 1, seed).astype(int) * 3 - 200
        if seed % 2
        else np.full((height, width), 255)
    )
    rgba = np.dstack([photo_like(width, height, seed), np.clip(alpha, 0, 255)]).astype(np.uint8)
    rgba[: seed % 5 * height // 8] = 255
    return rgba * (rgba[:, :, 3:] > 0)


@pytest.mark.parametrize("seed", quick_only(range(5), range(24)))
def test_c_and_numpy_give_the_same_palette_and_indexes(seed, native, monkeypatch):
    def results():
        palette = quantise.choose(rgba, [2, 3, 16, 100, 256][seed % 5])
        return palette.entries, palette.indexes(rgba), palette.indexes(rgba, dither=True)

    rgba = rgba_of(seed)
    assert quantise.KERNELS is not reference
    ours = results()
    monkeypatch.setattr(quantise, "KERNELS", reference)
    np.testing.assert_equal(ours, results())


@pytest.mark.parametrize("count", [1, 7, 8, 255, 256])
def test_each_colour_gets_its_nearest_entry(count, native):
    colours, entries = noise(999, 1, 4)[0] >> 1, noise(count, 1, 4, 1)[0]
    expected = [np.square(entries.astype(int) - colour).sum(1).argmin() for colour in colours]
    for isa in native.instruction_sets:
        indexes = np.empty(999, np.uint8)
        quantise.KERNELS.nearest(colours, entries, indexes, isa)
        assert indexes.tolist() == expected


def test_c_checks_the_shapes(native):
    colours, weights = noise(9, 1, 4)[0], np.ones(9, np.int64)
    with pytest.raises(ValueError, match="wrong shape"):
        quantise.KERNELS.split(colours, weights, 4, np.zeros((1, 5), np.int64))
    with pytest.raises(ValueError, match="wrong shape"):
        quantise.KERNELS.gather(colours, weights, colours, np.zeros((8, 5), np.int64))
    with pytest.raises(ValueError, match="too long"):
        quantise.KERNELS.nearest(colours, noise(257, 1, 4)[0], np.empty(9, np.uint8))
