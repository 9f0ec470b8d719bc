"""The encoders, and our own PNG writer above all."""

import numpy as np
import png
import pytest
from PIL import Image

from app.imaging.formats import OUTPUT_FORMATS
from app.imaging.writers.png import stream_png
from harness.synthetic import photo_like, saved
from kernels.png.write import COMPRESSIONS, HostRaster
from tests.support import profiles
from tests.support.cases import noise
from tests.support.convert import file_of
from tests.support.pictures import corners, decoded, opened, quadrants


@pytest.mark.parametrize("compression", COMPRESSIONS)
@pytest.mark.parametrize("channels", [1, 2, 3, 4])
@pytest.mark.parametrize("size", [(1, 1), (1, 70), (70, 1), (33, 31), (400, 240)])
def test_another_decoder_reads_our_pngs(compression, channels, size):
    for picture in (photo_like(*size), quadrants(*size)):
        pixels = np.dstack([picture, picture])[:, :, :channels].copy()
        assert np.array_equal(
            decoded(b"".join(stream_png(HostRaster(pixels), compression))), pixels
        )


def test_a_large_png_comes_in_bands():
    pieces = list(stream_png(HostRaster(noise(1000, 1000))))
    assert max(map(len, pieces)) < sum(map(len, pieces)) / 5


def test_small_is_smaller_than_fast():
    pixels = photo_like(400, 300)
    assert sum(map(len, stream_png(HostRaster(pixels), "small"))) < sum(
        map(len, stream_png(HostRaster(pixels), "fast"))
    )


@pytest.mark.parametrize("format", OUTPUT_FORMATS)
@pytest.mark.parametrize("mode", ["L", "LA", "RGB", "RGBA"])
def test_each_format_holds_each_kind_of_picture(format, mode):
    picture = Image.fromarray(quadrants()).convert(mode)
    result = opened(file_of(saved(picture, "PNG"), format=format))
    assert result.format == format.upper()
    ours, theirs = (corners(np.asarray(image.convert("RGBA"))) for image in (result, picture))
    assert np.abs(ours - theirs).max() <= 6


@pytest.mark.parametrize("format", OUTPUT_FORMATS)
def test_the_longest_side_that_we_allow_can_be_written(format):
    side = OUTPUT_FORMATS[format].max_side
    data = file_of(saved(quadrants(), "PNG"), width=side, height=2, format=format)
    assert decoded(data).shape[:2] == (2, side)


@pytest.mark.parametrize("format", ["jpeg", "webp", "avif"])
def test_quality_trades_bytes(format):
    file = saved(photo_like(120, 90), "PNG")
    low, usual, high = (len(file_of(file, format=format, quality=q)) for q in (10, "", 100))
    assert low < usual < high


@pytest.mark.parametrize(
    ("background", "expected"), [("", (255, 127, 127)), ("0000ff", (128, 0, 127))]
)
def test_jpeg_is_flattened_on_the_background(background, expected):
    file = saved(np.full((16, 16, 4), (255, 0, 0, 128), np.uint8), "PNG")
    result = decoded(file_of(file, format="jpg", background=background))
    assert np.abs(result.astype(int) - expected).max() <= 2


@pytest.mark.parametrize("format", ["webp", "avif"])
def test_lossy_formats_keep_alpha(format):
    file = saved(np.full((16, 16, 4), (255, 0, 0, 128), np.uint8), "PNG")
    assert np.abs(decoded(file_of(file, format=format))[:, :, 3].astype(int) - 128).max() <= 1


@pytest.mark.parametrize("format", OUTPUT_FORMATS)
def test_no_metadata_reaches_the_output(format):
    tags = Image.Exif()
    tags.get_ifd(0x8825)[0x12] = "secret place"
    metadata = {"exif": tags, "xmp": b"secret", "icc_profile": profiles.rgb(profiles.P3)}
    source = saved(quadrants(), "JPEG", comment="secret", **metadata)
    assert b"secret place" in source
    result = file_of(source, format=format)
    assert b"secret" not in result
    assert not any(map(opened(result).info.get, metadata))
    if format == "png":
        assert {kind for kind, _ in png.Reader(bytes=result).chunks()} == {
            b"IHDR",
            b"IDAT",
            b"IEND",
        }


def test_flattening_rounds_to_the_nearest_level():
    pixels = noise(64, 64, 4)
    alpha = pixels[:, :, 3:] / 255
    expected = pixels[:, :, :3] * alpha + np.array([10, 200, 77]) * (1 - alpha)
    result = decoded(file_of(saved(pixels, "PNG"), flatten=True, background="0ac84d"))
    assert np.abs(result - expected).max() <= 0.5
