"""Colour that a file names by numbers, with no profile."""

import io
import struct

import numpy as np
import pillow_heif
import pytest
from PIL import Image

from app.imaging.loading import decoding
from app.imaging.loading.input_file import identify
from harness.synthetic import saved
from harness.tools import need_module
from tests.support import profiles
from tests.support.convert import pixels_of
from tests.support.jxl_encoder import jxl_in
from tests.support.oracle import from_linear, to_linear
from tests.support.pictures import corners, decoded, png_of, quadrants, with_chunk

MUTED = quadrants() // 2 + 64
RAMP = np.arange(256).reshape(1, 256, 1)
SRGB_CHRM = struct.pack(">8I", 31270, 32900, 64000, 33000, 30000, 60000, 15000, 6000)
ADOBE_CHRM = SRGB_CHRM[:16] + struct.pack(">2I", 21000, 71000) + SRGB_CHRM[24:]
# From ITU-R BT.2087.
TO_2020 = np.array([[0.6274, 0.3293, 0.0433], [0.0691, 0.9195, 0.0114], [0.0164, 0.088, 0.8956]])


def tagged(samples, depth=8, **chunks):
    file = png_of(samples, bitdepth=depth)
    for kind, body in chunks.items():
        file = with_chunk(file, kind.encode(), body.to_bytes(4) if kind == "gAMA" else body)
    return file


@pytest.mark.parametrize("gamma", [1.0, 1.8, 2.8])
@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize(("depth", "samples"), [(8, RAMP), (16, RAMP**2)])
def test_png_gamma(gamma, channels, depth, samples):
    file = tagged(samples.repeat(channels, 2), depth, gAMA=round(1e5 / gamma))
    expected = from_linear((samples / (2**depth - 1)) ** gamma)
    assert np.abs(pixels_of(file) - expected).max() <= 1


def test_png_chromaticities():
    result = pixels_of(tagged(MUTED, gAMA=45455, cHRM=ADOBE_CHRM))
    assert np.abs(result - profiles.in_srgb(MUTED, profiles.ADOBE, 2.2)).max() <= 1.5


@pytest.mark.parametrize(
    "chunks",
    [
        {"gAMA": 45455},
        {"gAMA": 45454, "cHRM": SRGB_CHRM},
        {"gAMA": 0, "cHRM": bytes(32)},
        {"gAMA": 100000, "cHRM": ADOBE_CHRM, "sRGB": b"\0"},
        {"gAMA": 100000, "cICP": bytes((1, 13, 0, 1))},
    ],
)
def test_png_chunks_that_say_srgb_or_are_outranked_cost_nothing(chunks):
    pixels, profile = decoding.open_reader(identify(tagged(MUTED, **chunks))).decode()
    assert profile is None
    assert np.array_equal(pixels, MUTED)


def test_a_profile_outranks_gamma():
    file = saved(MUTED, "PNG", icc_profile=profiles.rgb(profiles.SRGB))
    assert np.array_equal(pixels_of(with_chunk(file, b"gAMA", (100000).to_bytes(4))), MUTED)


@pytest.mark.parametrize(("space", "rules", "is_adobe"), [(65535, "R03", True), (1, "R98", False)])
def test_adobe_rgb_named_in_exif(space, rules, is_adobe):
    tags = Image.Exif()
    tags[0x8769] = {0xA001: space, 0xA005: {1: rules}}
    stored = corners(pixels_of(saved(MUTED, "JPEG")))
    expected = profiles.in_srgb(stored, profiles.ADOBE, 2.2) if is_adobe else stored
    assert np.abs(corners(pixels_of(saved(MUTED, "JPEG", exif=tags))) - expected).max() <= 1.5


def encoded(format, values, primaries, transfer):
    """Values from 0 to 1, at the format's greatest depth."""
    samples = np.rint(values * (4095 if format in ("avif", "heic") else 65535)).astype(np.uint16)
    if format == "png":
        return tagged(samples, 16, cICP=bytes((primaries, transfer, 0, 1)))
    if format.startswith("jxl"):
        return jxl_in(samples, primaries, transfer, lossless=format == "jxl")
    if format == "avif":
        need_module("imagecodecs")
        import imagecodecs

        codes = {"primaries": primaries, "transfer": transfer}
        return bytes(imagecodecs.avif_encode(samples, 100, speed=10, bitspersample=12, **codes))
    file, codes = io.BytesIO(), {"color_primaries": primaries, "transfer_characteristics": transfer}
    options = {"quality": -1, "chroma": 444, "matrix_coefficients": 0, **codes}
    pillow_heif.encode("RGB;12", samples.shape[1::-1], samples.tobytes(), file, **options)
    return file.getvalue()


def pq(nits):
    power = (nits / 10000) ** 0.1593017578125
    return ((0.8359375 + 18.8515625 * power) / (1 + 18.6875 * power)) ** 78.84375


def hlg(nits):
    luminance = nits @ [[0.2627], [0.678], [0.0593]] / 1000
    scene = nits / 1000 / luminance ** (0.2 / 1.2)
    upper = 0.17883277 * np.log(np.maximum(12 * scene - 0.28466892, 1e-9)) + 0.55991073
    return np.where(scene <= 1 / 12, np.sqrt(3 * scene), upper)


FORMATS = ["png", "avif", "heic", "jxl", "jxl lossy"]


@pytest.mark.parametrize("format", FORMATS)
def test_linear_code_points(format):
    result = pixels_of(encoded(format, to_linear(MUTED), 1, 8))
    assert np.abs(corners(result) - corners(MUTED)).max() <= 2


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize(("transfer", "curve"), [(16, pq), (18, hlg)])
def test_hdr_keeps_its_middle_tones_and_orders_its_highlights(format, transfer, curve):
    nits = to_linear(MUTED) @ TO_2020.T * 203
    result = corners(pixels_of(encoded(format, curve(nits), 9, transfer)))
    assert np.abs(result - corners(MUTED)).max() <= 2

    greys = np.ones((16, 48, 3)) * np.repeat([203, 400, 1000], 16)[:, None]
    result = pixels_of(encoded(format, curve(greys).clip(0, 1), 9, transfer))
    assert np.abs(result[8, 8::16].astype(int) - [[225], [240], [249]]).max() <= 1


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("transfer", [8, 16, 18])
def test_converting_fits_a_helpers_memory_limit(client, format, transfer):
    file = encoded(format, MUTED / 255, 9, transfer)
    assert np.array_equal(
        decoded(client.post("/resize?scale=1", content=file).content), pixels_of(file)
    )


@pytest.mark.parametrize("format", ["png", "avif", "heic", "jxl"])
def test_hdr_is_mapped_from_its_full_depth(format):
    levels = np.arange(100, 180).reshape(1, -1, 1).repeat(3, 2).repeat(16, 0)
    assert np.array_equal(pixels_of(encoded(format, pq(to_linear(levels) * 203), 9, 16)), levels)


@pytest.mark.parametrize("format", ["JPEG", "WEBP", "TIFF", "PNG"])
@pytest.mark.parametrize("width", [1200, 60])
def test_hdr_named_by_a_profile_is_mapped_in_every_format(format, width):
    profile = profiles.rgb(profiles.SRGB, cicp=bytes((9, 16, 0, 1)))
    stored = np.rint(pq(to_linear(MUTED) @ TO_2020.T * 203) * 255).astype(np.uint8)
    options = {"lossless": True, "icc_profile": profile} | (
        {} if format == "TIFF" else {"quality": 100}
    )
    result = pixels_of(saved(stored.repeat(25, 0).repeat(25, 1), format, **options), width=width)
    assert np.abs(corners(result) - corners(MUTED)).max() <= 8
