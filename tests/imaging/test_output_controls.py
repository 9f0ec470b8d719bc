"""The parameters that shape the file."""

import io
import struct

import numpy as np
import pytest
from PIL import Image, JpegImagePlugin, PngImagePlugin

from app.errors import OutputTooLargeError
from app.imaging.encoding import best_within
from harness.synthetic import photo_like, saved
from tests.support import profiles
from tests.support.cases import noise
from tests.support.convert import file_of
from tests.support.pictures import corners, decoded, psnr, quadrants
from tests.support.samples import heic, sample, segment

PIXELS = photo_like(160, 120)
PHOTO = saved(PIXELS, "PNG")
P3 = profiles.rgb(profiles.P3)
ARTIST, NOTICE = "Zo\u00eb <b>&", "\u00a9 2026 \u5c71\u7530"


def opened(file, **parameters):
    image = Image.open(io.BytesIO(file_of(file, **parameters)))
    image.load()
    return image


@pytest.mark.parametrize(
    ("kind", "format", "accept", "expected"),
    [
        *((kind, "source", "image/webp", kind) for kind in ("jpeg", "png", "webp", "gif", "avif")),
        ("heic", "source", "", "jpeg"),
        ("ico bitmap", "source", "", "png"),
        ("jpeg", "auto", "image/avif,IMAGE/WebP;q=0.9,*/*", "webp"),
        ("jpeg", "auto", "image/webp; q=0, */*", "jpeg"),
        ("gif", "auto", "image/*", "gif"),
        ("webp", "auto", "*/*", "jpeg"),
        ("webp frames", "auto&animated", "", "png"),
        ("avif frames", "source&animated", "", "png"),
    ],
)
def test_a_format_chosen_for_you_keeps_the_size(client, kind, format, accept, expected):
    response = client.post(
        f"/resize?format={format}", content=sample(kind), headers={"accept": accept}
    )
    image = Image.open(io.BytesIO(response.content))
    assert (image.format.lower(), image.size) == (expected, (48, 32))
    assert response.headers["content-type"] == f"image/{expected}"
    assert response.headers.get("vary") == ("Accept" if "auto" in format else None)


@pytest.mark.parametrize(
    "pixels", [PIXELS, PIXELS[:, :, :1], noise(400, 300)], ids=["photo", "grey", "noise"]
)
def test_progressive_gives_the_same_picture_in_several_scans(pixels):
    plain, progressive = (
        opened(saved(pixels, "PNG"), format="jpeg", quality=100, progressive=flag)
        for flag in (False, True)
    )
    assert (plain.info.get("progressive"), progressive.info.get("progressive")) == (None, 1)
    assert psnr(np.asarray(plain), np.asarray(progressive)) > 45


def test_lossless_webp_keeps_every_byte():
    pixels = noise(33, 21, 4)
    assert np.array_equal(
        opened(saved(pixels, "PNG"), format="webp", lossless=True, max_bytes=9), pixels
    )


@pytest.mark.parametrize("progressive", [False, True])
@pytest.mark.parametrize(
    ("subsampling", "quality", "expected"),
    [("auto", 89, 2), ("auto", 90, 0), ("444", 50, 0), ("420", 95, 2)],
)
def test_jpeg_subsampling(subsampling, quality, expected, progressive):
    image = opened(
        PHOTO, format="jpeg", subsampling=subsampling, quality=quality, progressive=progressive
    )
    assert JpegImagePlugin.get_sampling(image) == expected


@pytest.mark.parametrize(("subsampling", "bits"), [("auto", 0x0C), ("420", 0x0C), ("444", 0)])
def test_avif_subsampling(subsampling, bits):
    file = file_of(PHOTO, format="avif", subsampling=subsampling)
    assert file[file.index(b"av1C") + 6] & 0x0C == bits


@pytest.mark.parametrize("format", ["png", "gif"])
@pytest.mark.parametrize(("colours", "least_psnr"), [(2, 14), (16, 21), (256, 29)])
def test_a_palette_has_at_most_that_many_colours(format, colours, least_psnr):
    image = opened(PHOTO, format=format, palette=colours)
    assert image.mode == "P"
    assert colours // 2 < len(image.getcolors()) <= colours
    assert psnr(np.asarray(image.convert("RGB")), PIXELS) > least_psnr


@pytest.mark.parametrize("count", [2, 3, 5, 17, 256])
@pytest.mark.parametrize("width", [1, 13, 64])
def test_few_colours_are_kept_exactly_with_their_alpha(count, width):
    pixels = (noise(count, 1, 4)[0] | 1)[noise(width, 9, 1)[:, :, 0].astype(int) % count]
    assert np.array_equal(opened(saved(pixels, "PNG"), palette=count).convert("RGBA"), pixels)


@pytest.mark.parametrize("colours", [2, 3, 64])
def test_a_palette_keeps_what_is_opaque_and_what_is_hidden(colours):
    alpha = np.clip(np.arange(160) * 4 - 200, 0, 255)[None].repeat(120, 0)
    result = np.asarray(
        opened(saved(np.dstack([PIXELS, alpha]).astype(np.uint8), "PNG"), palette=colours).convert(
            "RGBA"
        )
    )
    assert (result[alpha == 0, 3] == 0).all()
    assert (result[alpha == 255, 3] == 255).all()
    assert np.abs(result[:, :, 3] - alpha).mean() < (8 if colours > 3 else 30)


def test_gif_transparency_is_all_or_nothing():
    pixels = np.uint8([[[9, 8, 7, 0], [9, 8, 7, 127], [9, 8, 7, 128], [1, 2, 3, 255]]])
    result = np.asarray(opened(saved(pixels, "PNG"), format="gif").convert("RGBA"))
    assert result[0, :, 3].tolist() == [0, 0, 255, 255]
    assert result[0, 2:, :3].tolist() == [[9, 8, 7], [1, 2, 3]]


@pytest.mark.parametrize("format", ["jpeg", "webp", "avif"])
def test_max_bytes_takes_the_highest_quality_that_fits(format):
    at_40 = file_of(PHOTO, format=format, quality=40)
    result = file_of(PHOTO, format=format, max_bytes=len(at_40))
    assert result in (file_of(PHOTO, format=format, quality=quality) for quality in (40, 41, 42))
    assert len(result) <= len(at_40)
    assert file_of(PHOTO, format=format, quality=40, max_bytes="1 MB") == at_40
    with pytest.raises(OutputTooLargeError, match="max_bytes is 50"):
        file_of(PHOTO, format=format, max_bytes="0.05kB")


def test_the_search_is_bounded():
    for most in range(1, 101):
        tried = []
        best = best_within(most, 100, lambda q, tried=tried: tried.append(q) or bytes(q))
        assert len(best) == most
        assert len(tried) <= 8


@pytest.mark.parametrize(
    ("format", "ignored"),
    [
        ("png", {"progressive": True, "lossless": True, "subsampling": "420", "max_bytes": 9}),
        ("jpeg", {"lossless": True, "palette": 4}),
        ("webp", {"progressive": True, "subsampling": "444", "palette": 4}),
        ("gif", {"quality": 5, "max_bytes": 9, "profile": "keep"}),
    ],
)
def test_what_does_not_apply_is_ignored(format, ignored):
    file = saved(PIXELS, "PNG", icc_profile=P3)
    assert file_of(file, format=format, **ignored) == file_of(file, format=format)


@pytest.mark.parametrize("format", ["png", "jpeg", "webp", "avif"])
@pytest.mark.parametrize("profile", [P3, P3 + bytes(150_000)], ids=["small", "in parts"])
def test_a_kept_profile_leaves_the_pixels_alone(format, profile):
    image = opened(
        saved(quadrants(192, 128), "PNG", icc_profile=profile),
        format=format,
        profile="keep",
        quality=95,
    )
    assert image.info["icc_profile"] == profile
    assert np.abs(corners(np.asarray(image)) - corners(quadrants())).max() <= 3


def test_the_background_stays_its_colour_under_a_kept_profile():
    image = opened(
        saved(quadrants(), "PNG", icc_profile=P3),
        profile="keep",
        width=9,
        height=30,
        fit="contain",
        background="red",
    )
    assert np.abs(np.subtract(image.getpixel((0, 0)), (234, 51, 35))).max() <= 1


@pytest.mark.parametrize(
    "file",
    [
        saved(PIXELS[:, :, 0], "PNG", icc_profile=profiles.grey(1.8)),
        saved(Image.fromarray(PIXELS).convert("CMYK"), "JPEG", icc_profile=profiles.grey_inks()),
        saved(PIXELS, "PNG", icc_profile=P3[:200]),
    ],
    ids=["grey", "CMYK", "broken"],
)
def test_other_profiles_become_srgb(file):
    assert file_of(file, profile="keep") == file_of(file)


def with_credits(format):
    tags = Image.Exif()
    tags.update(
        {0x013B: ARTIST.encode("latin-1"), 0x8298: NOTICE.encode() + b"\r\n", 0x010F: "secret make"}
    )
    tags.get_ifd(0x8825)[0x12] = "secret place"
    if format in ("XMP", "IPTC"):
        xmp = (
            "<dc:creator><rdf:Seq><rdf:li>Zo&#235; &lt;b>&amp;</rdf:li></rdf:Seq></dc:creator>"
            '<dc:title>secret<dc:rights><rdf:Alt><rdf:li xml:lang="x-default">'
            f"{NOTICE}</rdf:li></rdf:Alt></dc:rights>"
        )
        fields = {80: ARTIST.encode(), 90: b"secret", 116: NOTICE.encode()}
        iptc = b"".join(
            struct.pack(">3BH", 0x1C, 2, key, len(text)) + text for key, text in fields.items()
        )
        iptc = segment(0xED, b"Photoshop 3.0\08BIM\4\4\0\0" + len(iptc).to_bytes(4) + iptc)
        return saved(
            PIXELS, "JPEG", **({"xmp": xmp.encode()} if format == "XMP" else {"extra": iptc})
        )
    if format == "PNG text":
        texts = PngImagePlugin.PngInfo()
        for key, text in (("Author", ARTIST), ("Copyright", NOTICE), ("Comment", "secret")):
            texts.add_text(key, text, zip=True)
        return saved(PIXELS, "PNG", pnginfo=texts)
    return (
        heic(PIXELS, exif=tags.tobytes()) if format == "HEIC" else saved(PIXELS, format, exif=tags)
    )


@pytest.mark.parametrize(
    ("source", "format"),
    [
        *(
            (source, "jpeg")
            for source in ("JPEG", "PNG", "WEBP", "AVIF", "TIFF", "HEIC", "XMP", "IPTC", "PNG text")
        ),
        *(("JPEG", format) for format in ("png", "webp", "avif", "gif")),
    ],
)
def test_copyright_keeps_the_credits_and_nothing_else(source, format):
    file = with_credits(source)
    assert b"secret" not in file_of(file, format=format, metadata="copyright")
    image = opened(file, format=format, metadata="copyright")
    if format == "gif":
        assert image.info["comment"].decode() == f"{ARTIST}\n{NOTICE}"
        return
    tags = {tag: text.encode("latin-1").decode() for tag, text in image.getexif().items()}
    assert tags == {0x013B: ARTIST, 0x8298: NOTICE}
    assert format != "png" or image.text == {"Author": ARTIST, "Copyright": NOTICE}
    assert not opened(file, format=format).getexif()


def red_lines():
    pixels = np.full((64, 96, 3), 255, np.uint8)
    pixels[:, 5::7] = pixels[3::9] = 220, 0, 0
    return pixels


def test_avif_keeps_fine_colour_from_quality_90():
    file = saved(red_lines(), "PNG")
    low, high, asked = (
        psnr(decoded(file_of(file, format="avif", **options)), red_lines())
        for options in ({"quality": 89}, {"quality": 90}, {"quality": 90, "subsampling": "420"})
    )
    assert max(low, asked) < 25 < 35 < high


@pytest.mark.parametrize("channels", [3, 4])
def test_webp_uses_sharp_yuv_from_quality_90_and_keeps_alpha_and_profile(channels):
    alpha = np.tile(np.arange(96, dtype=np.uint8) + 150, (64, 1))
    pixels = np.dstack([red_lines(), alpha])[:, :, :channels]
    file = saved(pixels, "PNG", icc_profile=P3)
    low, high = (file_of(file, format="webp", quality=q, profile="keep") for q in (89, 90))
    reds = [decoded(each)[:, :, 0][red_lines()[:, :, 1] == 0].mean() for each in (low, high)]
    assert reds[1] > reds[0] + 20
    assert np.array_equal(decoded(high)[:, :, 3:], pixels[:, :, 3:])
    assert Image.open(io.BytesIO(high)).info["icc_profile"] == P3


@pytest.mark.parametrize("format", ["PNG", "GIF", "BMP", "TIFF"])
def test_palette_source_follows_the_input(format):
    photo = Image.fromarray(photo_like(120, 90))
    indexed = saved(photo.quantize(40), format)
    assert file_of(indexed, width=77, palette="source") == file_of(indexed, width=77, palette=256)
    if format != "GIF":
        full = saved(photo, format)
        assert file_of(full, width=77, palette="source") == file_of(full, width=77)
