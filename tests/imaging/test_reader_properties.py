"""Each reader at drawn sizes, depths and layouts, against a formula or another's decoder.

Lossless formats get noise, in which any shift, swap or wrong byte shows.
"""

import io

import av
import cv2
import numpy as np
import pillow_heif
import pytest
import simplejpeg
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from harness.synthetic import saved
from harness.tools import need_module
from tests.support import bitmaps, profiles
from tests.support.convert import pixels_of
from tests.support.jxl_encoder import jxl_in
from tests.support.pictures import STORED, png_of

SIZES = st.tuples(st.integers(1, 150), st.integers(1, 40))
CHANNELS = st.integers(1, 4)
FEW = settings(max_examples=30)


def deep_noise(size, channels, depth):
    samples = np.random.default_rng(size).integers(0, 1 << depth, (*size[::-1], channels))
    return samples.astype(np.uint8 if depth <= 8 else np.uint16)


def slopes(size, channels, depth):
    """For lossy formats: each channel runs its own way, so that none can stand in for another."""
    y, x = np.mgrid[: size[1], : size[0]]
    waves = [np.sin(x / (5 + 3 * c) + y / (11 - 2 * c) + c) for c in range(channels)]
    return ((0.5 + 0.4 * np.dstack(waves)) * (2**depth - 1)).astype(
        np.uint8 if depth == 8 else "u2"
    )


def assert_shows(file, samples, depth=8, tolerance=0):
    actual, expected = pixels_of(file), samples * (255 / (2**depth - 1))
    assert actual.shape == expected.shape
    assert np.abs(actual - expected).max() <= tolerance + (0.999 if depth > 8 else 1e-9)


def opencv(file):
    pixels = np.atleast_3d(cv2.imdecode(np.frombuffer(file, np.uint8), cv2.IMREAD_UNCHANGED))
    return pixels[:, :, [2, 1, 0, 3][: pixels.shape[2]]] if pixels.shape[2] > 2 else pixels


@given(SIZES, CHANNELS, st.sampled_from([1, 2, 4, 8, 16]), st.booleans(), st.booleans())
def test_png(size, channels, depth, interlace, indexed):
    if indexed and depth <= 8:
        indexes, palette = (
            deep_noise(size, 1, depth),
            deep_noise((2**depth, 1), 3 + channels % 2, 8)[0],
        )
        options = {"palette": list(map(tuple, palette.tolist())), "interlace": interlace}
        assert_shows(png_of(indexes, bitdepth=depth, **options), palette[indexes[:, :, 0]])
    else:
        samples = deep_noise(size, channels if depth >= 8 else 1, depth)
        assert_shows(png_of(samples, bitdepth=depth, interlace=interlace), samples, depth)


@given(SIZES, st.sampled_from([1, 3, 4]), st.sampled_from([8, 16]))
def test_png_with_libpngs_filters(size, channels, depth):
    samples = slopes(size, channels, depth) ^ deep_noise(size, channels, depth - 5)
    options = cv2.IMWRITE_PNG_FILTER, cv2.IMWRITE_PNG_ALL_FILTERS, cv2.IMWRITE_PNG_COMPRESSION, 6
    stored = samples[:, :, [2, 1, 0, 3][:channels]] if channels > 1 else samples
    assert_shows(cv2.imencode(".png", stored, options)[1].tobytes(), samples, depth)


@given(SIZES, st.sampled_from(["Gray", "444", "422", "420", "440", "411", "progressive"]))
def test_jpeg(size, layout):
    pixels = deep_noise(size, 1 if layout == "Gray" else 3, 8)
    if layout == "progressive":
        file = saved(pixels, "JPEG", progressive=True)
    else:
        file = simplejpeg.encode_jpeg(pixels, 90, "GRAY" if layout == "Gray" else "RGB", layout)
    assert_shows(file, opencv(file))


@given(SIZES, st.sampled_from([3, 4]), st.booleans())
def test_webp(size, channels, lossless):
    pixels = deep_noise(size, channels, 8) & 254
    file = saved(pixels, "WEBP", lossless=lossless, exact=True)
    assert_shows(file, pixels if lossless else opencv(file))


@given(SIZES, st.integers(1, 8), st.booleans(), st.booleans())
def test_gif(size, depth, interlace, transparent):
    indexes, palette = deep_noise(size, 1, depth)[:, :, 0], deep_noise((2**depth, 1), 4, 8)[0]
    image = Image.fromarray(indexes, "P")
    image.putpalette(palette[:, :3].tobytes())
    options = {"transparency": 1} if transparent else {}
    palette[:, 3] = np.arange(2**depth) != 1
    palette[:, 3] *= 255
    file = saved(image, "GIF", interlace=interlace, optimize=False, **options)
    assert_shows(file, palette[indexes][:, :, : 3 + transparent])


def as_ffmpeg_reads(heic, depth):
    """Its 4:2:0 planes, in full-range BT.601."""
    with av.open(io.BytesIO(heic)) as container:
        planes = next(container.decode(video=0)).planes
    luma, *chroma = (
        np.frombuffer(p, "u1" if depth == 8 else "<u2").reshape(p.height, -1)[:, : p.width] * 1.0
        for p in planes
    )
    blue, red = (p.repeat(2, 0).repeat(2, 1) - 2 ** (depth - 1) for p in chroma)
    colour = [luma + 1.402 * red, luma - 0.344136 * blue - 0.714136 * red, luma + 1.772 * blue]
    return np.rint(np.dstack(colour).clip(0, 2**depth - 1)).astype(int)


@FEW
@given(SIZES, CHANNELS, st.sampled_from([8, 10, 12]), st.sampled_from([444, 420]))
def test_heic(size, channels, depth, chroma):
    samples, file = slopes(size, channels, depth), io.BytesIO()
    mode = ["L", "LA", "RGB", "RGBA"][channels - 1] + (f";{depth}" if depth > 8 else "")
    options = {"quality": -1, "chroma": chroma, "enc_params": {"preset": "ultrafast"}}
    pillow_heif.encode(mode, size, samples.tobytes(), file, **options)
    if channels == 2:  # libheif gives these as RGBA
        samples = samples[:, :, [0, 0, 0, 1]]
    elif channels > 2 and chroma == 420:  # halved colour moves the slopes
        colour = as_ffmpeg_reads(file.getvalue(), depth)[: size[1], : size[0]]
        samples = np.dstack([colour, samples[:, :, 3:]])
    assert_shows(file.getvalue(), samples, depth, 2)


@FEW
@given(SIZES, st.sampled_from([1, 3, 4]), st.sampled_from([8, 10, 12]))
def test_avif(size, channels, depth):
    need_module("imagecodecs")
    import imagecodecs

    samples = deep_noise(size, channels, depth)
    file = imagecodecs.avif_encode(samples, level=100, speed=10, bitspersample=depth)
    assert_shows(bytes(file), samples, depth, 1)


@FEW
@given(SIZES, CHANNELS, st.sampled_from([8, 16]))
def test_jpeg_xl(size, channels, depth):
    samples = deep_noise(size, channels, depth)
    assert_shows(jxl_in(samples), samples, depth)


def tiff(samples, planar=False, **options):
    file, channels = io.BytesIO(), samples.shape[2]
    if channels > 1:
        options["planarconfig"] = "separate" if planar else "contig"
    stored = samples[:, :, 0] if channels == 1 else np.moveaxis(samples, 2, 0 if planar else 2)
    tifffile.imwrite(file, stored, metadata=None, **options)
    return file.getvalue()


TIFF_LAYOUTS = st.fixed_dictionaries(
    {"planar": st.booleans(), "byteorder": st.sampled_from("<>"), "bigtiff": st.booleans()}
).flatmap(
    lambda layout: st.builds(
        lambda pieces, coding: layout | pieces | coding,
        st.sampled_from([{}, {"rowsperstrip": 7}, {"tile": (16, 32)}]),
        st.sampled_from([{}, {"compression": "zlib"}, {"compression": "zlib", "predictor": True}]),
    )
)


PILLOWS_LAYOUTS = TIFF_LAYOUTS.filter(
    lambda layout: layout["byteorder"] == "<" or not layout["bigtiff"]
)


@settings(max_examples=250)
@given(
    SIZES,
    st.sampled_from(["minisblack", "miniswhite", "rgb", "separated"]),
    st.sampled_from([(), ("unassalpha",), ("unspecified",), ("unassalpha", "unspecified")]),
    st.sampled_from([8, 16]),
    TIFF_LAYOUTS,
    st.integers(1, 8),
    st.sampled_from("BHIbhi"),
)
def test_tiff(size, colour, extras, depth, layout, orientation, tag_type):
    colours = {"rgb": 3, "separated": 4}.get(colour, 1)
    samples, top = deep_noise(size, colours + len(extras), depth), 2**depth - 1
    tags = {"extratags": [(274, tag_type, 1, orientation)], "extrasamples": extras or None}
    file = tiff(STORED[orientation](samples), photometric=colour, **tags, **layout)
    shown, alpha = samples[:, :, :colours], samples[:, :, colours:][:, :, : "unassalpha" in extras]
    if colour == "separated":
        shown = (top - shown[:, :, :3]) * (1 - shown[:, :, 3:] / top)
    elif colour == "miniswhite":
        shown = top - shown
    assert_shows(file, np.dstack([shown, alpha]), depth, 1.5 * (colour == "separated"))


@given(SIZES, st.sampled_from(["f2", "f4", "f8", "i2", "i4", "u4"]), TIFF_LAYOUTS)
def test_tiff_measurements(size, kind, layout):
    need_module("imagecodecs")  # for the floating-point predictor
    levels = deep_noise(size, 1, 8)
    levels[0, 0] = 255
    samples = levels / 255 if kind[0] == "f" else levels * 101.0
    assert_shows(tiff(samples.astype(kind), photometric="minisblack", **layout), levels)


@given(SIZES, PILLOWS_LAYOUTS, st.integers(1, 8))
def test_tiff_ycbcr(size, layout, orientation):
    stored = Image.fromarray(deep_noise(size, 3, 8) // 2 + 64).convert("YCbCr")
    options = {"subsampling": (1, 1), "extratags": [(274, "H", 1, orientation)], **layout}
    file = tiff(STORED[orientation](np.asarray(stored)), photometric="ycbcr", **options)
    assert_shows(file, np.asarray(stored.convert("RGB")), tolerance=2)


@given(SIZES, PILLOWS_LAYOUTS, st.sampled_from([1, 257]))
def test_tiff_colour_maps_of_either_depth(size, layout, scale):
    indexes, palette = deep_noise(size, 1, 8), deep_noise((256, 1), 3, 8)[0]
    file = tiff(indexes, photometric="palette", colormap=palette.T.astype("u2") * scale, **layout)
    assert_shows(file, palette[indexes[:, :, 0]])


@pytest.mark.parametrize("planar", [False, True])
def test_tiff_inks_with_premultiplied_alpha_go_through_their_profile(planar):
    inks = np.full((3, 5, 5), (128, 0, 0, 0, 128), np.uint8)
    options = {"extrasamples": ["assocalpha"], "iccprofile": profiles.grey_inks()}
    file = tiff(inks, planar, photometric="separated", **options)
    assert_shows(file, np.full((3, 5, 4), (119, 119, 119, 128)), tolerance=2)


@given(SIZES, st.sampled_from([1, 2, 4, 8]), st.sampled_from([12, 40, 124]), st.booleans())
def test_bmp_with_a_palette(size, depth, header, top_down):
    indexes, palette = deep_noise(size, 1, depth)[:, :, 0], deep_noise((2**depth, 1), 3, 8)[0]
    file = bitmaps.bmp(indexes, depth, header, palette=palette, top_down=top_down and header > 12)
    assert_shows(file, palette[indexes])


@pytest.mark.parametrize(("depth", "levels"), [(8, [0, 255]), (4, range(16))])
def test_bmp_with_a_palette_that_suggests_another_depth(depth, levels):
    indexes, greys = deep_noise((13, 5), 1, 8) % len(levels), np.array(levels, np.uint8)
    file = bitmaps.bmp(indexes[:, :, 0], depth, palette=greys.repeat(3).reshape(-1, 3))
    assert_shows(file, greys[indexes])


@given(
    SIZES,
    st.sampled_from(
        [(5, 6, 5), (5, 5, 5, 1), (4, 4, 4, 4), (8, 8, 8, 8), (10, 10, 10, 2), (11, 11, 10)]
    ),
    st.permutations(range(4)),
    st.sampled_from([(40, 6), (56, 3), (108, 3), (124, 3)]),
    st.booleans(),
)
def test_bmp_with_masks(size, widths, order, kind, top_down):
    tops = 2 ** np.array(widths) - 1
    samples = (deep_noise(size, len(widths), 16) & tops).astype(np.int64)
    samples[0, 0] = tops
    shifts = [
        sum(w for w, o in zip(widths, order, strict=False) if o < own)
        for own in order[: len(widths)]
    ]
    masks = [*(tops << shifts), 0][:4]
    file = bitmaps.bmp(
        (samples << shifts).sum(axis=2), sum(widths), *kind, masks, top_down=top_down
    )
    assert_shows(file, samples * 255 / tops, tolerance=1)


@given(SIZES, st.sampled_from([1, 4, 8, 24, 32, "unused alpha"]))
def test_ico(size, depth):
    pixels, mask = deep_noise(size, 4, 8), deep_noise(size, 2, 1)[:, :, 1]
    pixels[0, 0, 3], options = 9, {}
    values = pixels.astype(np.int64) @ [1 << 16, 1 << 8, 1, (depth == 32) << 24]
    if depth in (1, 4, 8):
        values, options["palette"] = values % 2**depth, deep_noise((2**depth, 1), 3, 8)[0]
        pixels[:, :, :3] = options["palette"][values]
    if depth != 32:
        pixels[:, :, 3] = 255 - 255 * mask
    assert_shows(
        bitmaps.ico(values, 32 if depth == "unused alpha" else depth, mask, **options), pixels
    )
