"""The C for sharpening and for transposing, beside NumPy."""

import numpy as np
import pytest

from kernels import parallel, sharpen
from kernels.sharpen import reference
from kernels.transposition import transpose
from tests.support.cases import noise

SIZES = (1, 1), (1, 9), (7, 2), (3, 191), (11, 192), (23, 197), (5, 390), (150, 20)


@pytest.mark.parametrize("linear", [False, True])
@pytest.mark.parametrize("channels", [1, 2, 3, 4])
def test_the_c_has_the_references_pixels(native, channels, linear, monkeypatch):
    monkeypatch.setattr(sharpen, "MIN_PIECE_PIXELS", 100)
    for seed, (height, width) in enumerate(SIZES):
        pixels, amount = noise(width, height, channels, seed) >> seed % 3, (0.3, 1, 10)[seed % 3]
        pixels[:, : width // 3, -1] //= 100  # Faint alpha magnifies every error.
        expected = np.empty_like(pixels)
        reference.sharpen_rows(pixels, expected, slice(0, height), amount, linear)
        for isa in native.instruction_sets:
            with parallel.with_threads(1 + seed % 3):
                actual = sharpen.sharpened(pixels, amount, linear, isa=isa)
            assert np.array_equal(actual, expected), (isa, height, width)


def test_the_reference_does_not_depend_on_its_tiles(monkeypatch):
    pixels = noise(60, 90, 4)
    whole = sharpen.sharpened(pixels, 2, False)
    monkeypatch.setattr(sharpen, "EXTENSION", None)
    monkeypatch.setattr(sharpen, "_MAX_PIECE_PIXELS", 700)
    monkeypatch.setattr(reference, "_TILE_PIXELS", 200)
    assert np.array_equal(sharpen.sharpened(pixels, 2, False), whole)


@pytest.mark.parametrize("channels", [1, 2, 3, 4])
def test_transposing_is_numpys(channels):
    for height, width in (*SIZES, (64, 3), (65, 3), (129, 1)):
        pixels = noise(width + 1, height, channels)[:, 1:]
        assert np.array_equal(transpose(pixels), pixels.swapaxes(0, 1))
