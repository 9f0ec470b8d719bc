"""Files that are sound, or nearly so, in ways that trip decoders up."""

import io
import struct
import zlib

import numpy as np
import pytest
import tifffile

from app.errors import DamagedImageError, UnsupportedImageError
from app.imaging.readers.heif import avif
from harness.synthetic import photo_like, saved
from tests.support import bitmaps
from tests.support.cases import noise
from tests.support.convert import pixels_of
from tests.support.jxl_encoder import jxl_in
from tests.support.pictures import png_chunk, png_claiming, with_chunk
from tests.support.samples import mid_grey_jpeg, sample

PHOTO = photo_like(330, 250)
VIDEO = b"\0\0\0\x18ftypmp42" + noise(200, 200).tobytes()
KINDS = [{}, {"progressive": True}, {"restart_marker_rows": 1}, {"optimize": True}]


@pytest.mark.parametrize("options", KINDS, ids=str)
@pytest.mark.parametrize("ending", [b"", b"\xff\xd9"], ids=["no end", "end"])
@pytest.mark.parametrize(
    "trailer",
    [b"", VIDEO, bytes(5000), b"SEFT" * 900, b"\xff" * 99, sample("jpeg progressive")],
    ids=["nothing", "video", "zeros", "text", "fill", "another JPEG"],
)
def test_whole_jpeg_data_passes_whatever_follows(options, ending, trailer):
    file = saved(PHOTO, "JPEG", **options)
    assert np.array_equal(pixels_of(file[:-2] + ending + trailer), pixels_of(file))


@pytest.mark.parametrize("options", KINDS, ids=str)
@pytest.mark.parametrize("trailer", [VIDEO, bytes(500_000), b"SEFT" * 99_000], ids=len)
def test_no_trailer_stands_in_for_half_a_jpeg(options, trailer):
    file = saved(PHOTO, "JPEG", **options)
    with pytest.raises(DamagedImageError):
        pixels_of(file[: len(file) // 2] + trailer)


@pytest.mark.parametrize("ending", [b"", b"\xff\xd9"])
@pytest.mark.parametrize(
    ("width", "missing", "passes"),
    [(800, 1, True), (800, 4, True), (800, 5, False), (400, 3, True), (400, 4, False)],
)
@pytest.mark.parametrize("sampling", [[(1, 1)] * 3, [(1, 1), (1, 1), (1, 2)]])
def test_a_jpeg_may_lack_four_mcus_if_they_are_under_a_hundredth(
    sampling, width, missing, passes, ending
):
    blocks = sum(x * y for x, y in sampling)  # a byte each; at 400 pixels, there are 400 MCUs
    file = mid_grey_jpeg(width, 64 * sampling[2][1], sampling)[: -2 - missing * blocks] + ending
    if passes:
        assert (pixels_of(file) == 128).all()
    else:
        with pytest.raises(DamagedImageError, match="ends early"):
            pixels_of(file)


def test_a_photograph_one_byte_short_differs_only_in_its_last_corner():
    file = saved(PHOTO, "JPEG")
    differs = (pixels_of(file[:-3]) != pixels_of(file)).any(axis=2)
    assert not differs[:238].any()
    assert not differs[:, :318].any()


@pytest.mark.parametrize(
    "picture", [noise(90, 70), np.full((70, 90, 3), 7, np.uint8)], ids=["noise", "flat"]
)
@pytest.mark.parametrize("checksum", [b"", b"ab", b"abcd"])
def test_sound_png_chunks_need_no_zlib_checksum(picture, checksum):
    stream = zlib.compress(np.pad(picture.reshape(70, -1), ((0, 0), (1, 0))).tobytes())
    head, pixel_chunk = png_claiming(90, 70)[:33], png_chunk(b"IDAT", stream[:-4] + checksum)
    assert np.array_equal(pixels_of(head + pixel_chunk + png_chunk(b"IEND", b"")), picture)
    with pytest.raises(DamagedImageError):
        pixels_of(head + pixel_chunk[:-4] + b"junk")


def test_a_gifs_uncovered_canvas_is_transparent():
    pixels = noise(5, 4)
    file = saved(pixels, "GIF").replace(b",\0\0\0\0\5\0\4\0", b",\3\0\1\0\5\0\4\0")
    result = pixels_of(file[:6] + struct.pack("<HH", 11, 7) + file[10:])
    assert np.array_equal(result[1:5, 3:8, :3], pixels)
    assert np.array_equal(result[:, :, 3], np.pad(np.full((4, 5), 255), ((1, 2), (3, 3))))


@pytest.mark.parametrize(
    ("header", "compression", "alphas", "expected"),
    [
        (124, 0, [0, 77], [[1, 2, 3, 0], [1, 2, 3, 77]]),
        (124, 0, [0, 0], [[1, 2, 3, 255]] * 2),
        (108, 3, [0, 0], [[1, 2, 3, 255]] * 2),
        (40, 0, [0, 77], [[1, 2, 3]] * 2),
    ],
)
def test_a_bmps_alpha_counts_if_it_has_a_mask_and_is_used(header, compression, alphas, expected):
    masks = (0xFF0000, 0xFF00, 0xFF, 0xFF000000) if header > 40 else ()
    file = bitmaps.bmp(np.array([alphas]) << 24 | 0x010203, 32, header, compression, masks)
    assert pixels_of(file).tolist() == [expected]


def tiff(*pages):
    file = io.BytesIO()
    with tifffile.TiffWriter(file) as writer:
        for samples, options in pages:
            writer.write(samples, metadata=None, **{"photometric": "rgb"} | options)
    return file.getvalue()


def behind_a_preview(samples, tags=(), **options):
    preview = {"subfiletype": 1, "subifds": 1, "extratags": tags}
    return tiff((noise(8, 6), preview), (samples, options))


def test_a_tiff_gives_the_page_behind_its_preview():
    assert np.array_equal(pixels_of(behind_a_preview(noise(40, 30))), noise(40, 30))


@pytest.mark.parametrize(
    ("make", "named"),
    [
        (lambda: behind_a_preview(np.zeros((30, 40), "u2"), photometric="cfa"), "RAW"),
        (lambda: behind_a_preview(noise(40, 30), [(50706, "B", 4, (1, 4, 0, 0))]), "RAW"),
        (lambda: behind_a_preview(noise(40, 30), [(271, "s", 0, "NIKON")]), "RAW"),
        (lambda: b"FUJIFILMCCD-RAW 0201" + bytes(99), "RAW"),
        (lambda: b"IIRO\x08\0\0\0" + bytes(99), "RAW"),
        (lambda: b"\0\0\0\x18ftypcrx \0\0\0\1crx isom", "RAW"),
        (lambda: tiff((np.zeros((4, 4, 3), "f4"), {})), "32-bit floating-point RGB"),
        (lambda: tiff((np.zeros((4, 4, 3), "u2"), {"photometric": "cielab"})), "16-bit Lab"),
        (
            lambda: sample("tiff").replace(b"\3\1\3\0\1\0\0\0\1\0", b"\3\1\3\0\1\0\0\0\x98\x87"),
            "JPEG 2000",
        ),
        (lambda: with_chunk(sample("png"), b"CgBI", bytes(4)), "CgBI"),
        (lambda: sample("jpeg").replace(b"\xff\xc0\0\x11\x08", b"\xff\xc1\0\x11\x0c"), "12 bits"),
        (lambda: sample("jpeg").replace(b"\xff\xc0\0\x11", b"\xff\xc5\0\x11"), "hierarchical"),
        (lambda: sample("jpeg").replace(b"\x11\x08\0\x20", b"\x11\x08\0\0"), "DNL"),
        (lambda: mid_grey_jpeg(99, 99, [(3, 1), (2, 1), (1, 1)]), "fraction"),
        (lambda: bitmaps.bmp(np.zeros((2, 2)), 24, compression=4), "JPEG inside"),
        (lambda: bitmaps.bmp(np.zeros((2, 2)), 1, 64, compression=3), "Huffman"),
        (lambda: jxl_in(noise(8, 8), black_ink=True), "CMYK"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_sound_file_that_we_cannot_read_has_its_feature_named(make, named):
    with pytest.raises(UnsupportedImageError, match=named):
        pixels_of(make())


def test_an_avifs_colour_is_that_of_its_primary_item():
    def box(kind, body):
        return (8 + len(body)).to_bytes(4) + kind + body

    colours = b"".join(box(b"colr", b"nclx\0\x09\0%c\0\0\0" % transfer) for transfer in (16, 8))
    links = box(b"ipma", bytes(7) + b"\2" + b"\0\1\1\x81" + b"\0\2\1\x82")
    meta = bytes(4) + box(b"pitm", bytes(5) + b"\2") + box(b"iprp", box(b"ipco", colours) + links)
    assert avif._named_signal(box(b"meta", meta)).curve == 1
