"""Compares an engine's file with the one from the thumbnailer's own engine."""

import io

from PIL import Image

from harness.thumbor import as_seen
from tests.support.pictures import psnr


def assert_alike(ours, theirs):
    actual, expected = (Image.open(io.BytesIO(file)) for file in (ours, theirs))
    assert (actual.format, actual.size) == (expected.format, expected.size)
    assert (actual.mode == "P") == (expected.mode == "P")
    for fact in ("icc_profile", "progressive", "exif"):
        assert actual.info.get(fact) == expected.info.get(fact), fact
    if actual.format == "JPEG":
        assert actual.quantization[0] == expected.quantization[0]
    seen = map(as_seen, (actual, expected))
    # A shift of one pixel gives about 30 dB.
    assert ours == theirs or psnr(*seen) > 34
