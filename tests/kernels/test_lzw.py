"""Our LZW decoder against the files of Pillow and libtiff."""

import io

import numpy as np
import pytest
from PIL import Image

from harness.synthetic import saved
from kernels import lzw
from tests.support.cases import noise
from tests.support.convert import pixels_of
from tests.support.lzw_streams import gif_stream, streaky, tiff_stream


@pytest.mark.parametrize("seed", range(40))
def test_streams_give_their_samples_and_cut_ones_nothing(seed, native):
    pixels, has_predictor = streaky(seed), seed % 2 == 1
    out, indexes = np.empty_like(pixels), np.empty(pixels.shape[:2], np.uint8)
    strip, frame = memoryview(tiff_stream(pixels, has_predictor)), memoryview(gif_stream(pixels))
    assert lzw.tiff_strip(strip, out, has_predictor)
    assert np.array_equal(out, pixels)
    assert lzw.gif_frame(frame, indexes)
    assert np.array_equal(indexes, pixels[:, :, 0])
    assert not lzw.tiff_strip(strip[: len(strip) // 2], out, has_predictor)
    assert not lzw.gif_frame(frame[: len(frame) // 2], indexes)


@pytest.mark.parametrize("is_built", [True, False])
@pytest.mark.parametrize("height", [1, 3, 17, 90])
def test_an_interlaced_gif(height, is_built, monkeypatch):
    monkeypatch.setattr(lzw, "EXTENSION", lzw.EXTENSION if is_built else None)
    file = saved(noise(33, height), "GIF", interlace=True)
    assert np.array_equal(pixels_of(file), Image.open(io.BytesIO(file)).convert("RGB"))
