"""Each kind of file gives its picture, with its samples and transparency intact."""

import io
import zlib

import numpy as np
import pillow_heif
import pytest
from PIL import Image

from app.errors import UnsupportedImageError
from app.imaging import libjxl
from app.imaging.loading import decoding
from app.imaging.loading.input_file import identify
from app.imaging.native_libraries import linked_by
from harness.synthetic import saved
from kernels.png import rows
from tests.support.cases import noise
from tests.support.convert import pixels_of
from tests.support.pictures import corners, png_of, quadrants, with_chunk
from tests.support.samples import KINDS, heic, jxl, mid_grey_jpeg, sample, segment


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_gives_its_first_picture(kind):
    source = decoding.probe(identify(sample(kind)), frames=True)
    assert (source.format, source.size) == (kind.split()[0], (48, 32))
    assert source.frames == (2 if "frames" in kind else 1)
    result = pixels_of(sample(kind), width=24)
    assert result.shape == (16, 24, 3 + source.has_alpha)
    assert np.abs(corners(result)[:, :, :3] - corners(quadrants())).max() <= 6


@pytest.mark.parametrize("width", [65, 100, 1000, 1080, 1170])
def test_heic_rows_are_padded(width):
    result = pixels_of(heic(quadrants(width, 64)))
    assert np.abs(corners(result) - corners(quadrants())).max() <= 6


def test_heic_gives_its_primary_image():
    file, output = pillow_heif.from_pillow(Image.new("RGB", (64, 64))), io.BytesIO()
    file.add_from_pillow(Image.fromarray(quadrants()))
    file.save(output, primary_index=1, quality=90)
    assert np.abs(corners(pixels_of(output.getvalue())) - corners(quadrants())).max() <= 6


@pytest.mark.parametrize("sampling", [[(3, 1), (1, 1), (1, 1)], [(2, 2), (2, 1), (1, 2)]])
@pytest.mark.parametrize("width", [1003, 40])
def test_jpeg_with_odd_sampling_factors(sampling, width):
    result = pixels_of(mid_grey_jpeg(1003, 601, sampling), width=width)
    assert result.shape[1] == width
    assert (result == 128).all()


@pytest.mark.parametrize(
    "blemish",
    [
        lambda file: file[:-2],
        lambda file: file[:-2] + bytes(40) + file[-2:],
        lambda file: file.replace(b"\xff\xdb", b"\0\0\0\xff\xdb", 1),
        lambda file: file.replace(b"JFIF\0\1", b"JFIF\0\7"),
        lambda file: file.replace(b"\x11\0\x3f\0", b"\x11\0\0\0"),
        lambda file: file[:2] + segment(0xE1, b"http://ns.adobe.com/" * 3000) * 70 + file[2:],
        lambda file: file[:2] + segment(0xE2, b"ICC_PROFILE\0\7\2junk") + file[2:],
    ],
    ids=["no end", "padding", "stray", "version", "scan fields", "4 MB of XMP", "bad ICC part"],
)
def test_harmless_blemishes_in_a_jpeg_pass(blemish):
    file = saved(noise(48, 32), "JPEG")
    assert blemish(file) != file
    assert np.array_equal(pixels_of(blemish(file)), pixels_of(file))


@pytest.mark.parametrize(
    ("kind", "body"),
    [
        (b"iTXt", b"XML:com.adobe.xmp\0\0\0\0\0" + b"<x/>" * (1 << 20)),
        (b"zTXt", b"bomb\0\0" + zlib.compress(bytes(80 << 20), 1)),
        (b"iCCP", b"bomb\0\0" + zlib.compress(bytes(80 << 20), 1)),
        (b"iCCP", b"broken\0\0not deflate"),
    ],
    ids=["4 MB of XMP", "text bomb", "profile bomb", "broken profile"],
)
def test_png_metadata_never_fails_a_request(kind, body):
    assert np.array_equal(pixels_of(with_chunk(sample("png"), kind, body)), quadrants())


@pytest.mark.parametrize("format", ["PNG", "TIFF"])
def test_sixteen_bit_grey_is_scaled(format):
    samples = np.array([[0, 0x0101, 0x8080, 0xFFFF]], np.uint16)
    assert pixels_of(saved(samples, format)).tolist() == [[[0], [1], [128], [255]]]


@pytest.mark.parametrize("channels", [2, 3, 4])
def test_sixteen_bit_png_keeps_its_channels(channels):
    levels = noise(9, 5, channels)
    assert np.array_equal(pixels_of(png_of(levels.astype(int) * 257, bitdepth=16)), levels)


def test_deep_samples_in_other_formats_are_scaled():
    assert pixels_of(saved(np.array([[0, 0.25, 1]], np.float32), "TIFF")).tolist() == [
        [[0], [64], [255]]
    ]
    linear_grey = jxl(np.full((8, 8), 0x8080, np.uint16), lossless=True)  # as imagecodecs tags it
    assert (pixels_of(linear_grey) == 188).all()
    deep = pixels_of(heic(Image.fromarray(np.full((64, 64), 0x8080, np.uint16))))
    assert np.abs(deep.astype(int) - 128).max() <= 1


@pytest.mark.parametrize(
    ("channels", "depth"), [(1, 1), (1, 2), (1, 4), (1, 8), (1, 16), (3, 8), (3, 16)]
)
def test_a_colour_key_at_every_depth(channels, depth):
    top = 2**depth - 1
    samples = np.full((1, 3, channels), top)
    samples[0, 1, 0], samples[0, 2] = top - 1, 0  # at 16 bits, only the low byte differs
    result = pixels_of(png_of(samples, bitdepth=depth, transparent=(top,) * channels))
    assert result[0, :, -1].tolist() == [0, 255, 255]
    assert result.shape[2] == channels + 1


@pytest.mark.parametrize("depth", [1, 2, 4, 8])
def test_palette_transparency_is_expanded_before_resizing(depth):
    palette = [(0, 255, 0, 0), (200, 10, 30, 255)]
    file = png_of(np.array([[0, 1]]), bitdepth=depth, palette=palette)
    assert pixels_of(file, width=1).tolist() == [[[200, 10, 30, 128]]]


@pytest.mark.parametrize(
    "write",
    [
        *(lambda p, f=format: saved(p, f) for format in ("PNG", "WEBP", "GIF", "AVIF", "TIFF")),
        lambda pixels: saved(pixels, "ICO", sizes=[(48, 32)], bitmap_format="bmp"),
        heic,
        jxl,
    ],
)
def test_transparency_survives(write):
    pixels = np.dstack([quadrants(), np.full((32, 48), 255, np.uint8)])
    pixels[:16, :24, 3] = 0
    assert decoding.probe(identify(write(pixels))).has_alpha
    assert np.abs(corners(pixels_of(write(pixels)))[:, :, 3] - [[0, 255], [255, 255]]).max() <= 1


def test_a_faint_colour_on_transparent_green_gains_no_green():
    pixels = np.full((80, 80, 4), (0, 255, 0, 0), np.uint8)
    pixels[20:60, 20:60] = 200, 30, 90, 0
    pixels[20:60, 20:60, 3] = np.arange(1, 41)
    result = pixels_of(saved(pixels, "PNG"), width=27).astype(int)
    assert np.abs(result[result[:, :, 3] > 0][:, :3] - (200, 30, 90)).max() <= 1


@pytest.mark.parametrize("mode", ["1", "L", "P", "RGB"])
@pytest.mark.parametrize(("linear", "grey"), [(False, 128), (True, 188)])
def test_a_checkerboard_shrinks_to_even_grey(mode, linear, grey):
    board = Image.fromarray(np.indices((400, 400)).sum(axis=0) % 2 == 1).convert(mode)
    result = pixels_of(saved(board, "PNG"), width=37, linear=linear)
    assert np.abs(result.astype(int) - grey).max() <= 1


@pytest.mark.parametrize("format", ["PNG", "JPEG", "TIFF", "BMP", "GIF", "AVIF"])
def test_grey_stays_grey(format):
    result = pixels_of(saved(noise(20, 20, 1), format), width=9)
    assert (result == result[:, :, :1]).all()
    assert result.shape[2] == 1 or format == "GIF"


@pytest.mark.parametrize("channels", [1, 3, 4])
def test_png_gives_the_same_pixels_without_the_c_extension(channels, monkeypatch):
    monkeypatch.setattr(rows, "EXTENSION", None)
    pixels = noise(37, 21, channels)
    files = saved(pixels, "PNG"), png_of(pixels, interlace=True)
    assert all(np.array_equal(pixels_of(file), pixels) for file in files)


def test_jpeg_xl_without_its_extra_says_what_to_install(monkeypatch):
    monkeypatch.setattr(libjxl, "linked_by", lambda *_: linked_by("absent_codecs"))
    with pytest.raises(UnsupportedImageError, match="formats extra"):
        decoding.probe(identify(b"\xff\x0a" + bytes(50)))
