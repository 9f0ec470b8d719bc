"""PDF beside poppler and SVG beside libvips, through confined helpers."""

import base64
import gzip
import io
import json
import zipfile
from urllib.parse import quote

import numpy as np
import pytest
from PIL import Image

from harness.server import serving
from harness.synthetic import photo_like, saved
from harness.tools import need_module, need_program, run
from tests.support.drawings import FIGURE, SHAPES, SYSTEM_FONTS, TEXT, WORD, need_fonts, pdf, svg
from tests.support.pictures import decoded, psnr
from tests.support.service import ask, assert_problem

pytestmark = pytest.mark.slow

RED = saved(np.full((4, 4, 3), (255, 0, 0), np.uint8), "PNG")
LOCK = b"/Encrypt<</Filter/Standard/V 1/R 2/P -4/O(%s)/U(%s)>>/ID[(a)(a)]" % (b"o" * 32, b"u" * 32)
LAUGHS = "".join(f'<!ENTITY a{n + 1} "{f"&a{n};" * 10}">' for n in range(9))


@pytest.fixture(scope="module")
def drawer():
    with serving(input_formats="all") as server:
        yield server


def drawn(server, file, query):
    response = ask(server, f"/resize?{query}", file)
    assert response.status_code == 200, response.text
    return decoded(response.content)


def embedding(file, kind="image/png"):
    url = f"data:{kind};base64,{base64.b64encode(file).decode()}"
    return svg(f'<image width="200" height="100" preserveAspectRatio="none" href="{url}"/>')


@pytest.mark.parametrize("file", [pdf(), svg(), gzip.compress(svg())], ids=["pdf", "svg", "svgz"])
@pytest.mark.parametrize("route", ["/info", "/resize?width=9"])
def test_they_are_off_unless_asked_for(server, file, route):
    assert_problem(ask(server, route, file), 415, "unsupported_image", "FOURTAP_INPUT_FORMATS")


@pytest.mark.parametrize("width", [200, 1400])
@pytest.mark.parametrize(
    "box", [b"/MediaBox[0 0 200 100]", b"/MediaBox[-9 0 300 300]/CropBox[20 10 180 90]/Rotate 90"]
)
def test_a_pdf_is_popplers(drawer, box, width):
    file = pdf((box, SHAPES))
    ours = drawn(drawer, file, f"width={width}")
    dpi = 72 * width / (80 if b"Rotate" in box else 200)
    command = need_program("pdftoppm"), "-png", "-cropbox", "-r", dpi
    assert psnr(ours, decoded(run(*command, input=file, text=False).stdout)) > 33


@pytest.mark.parametrize("width", [60, 200, 1800])
@pytest.mark.parametrize("root", ['width="200" height="100"', 'viewBox="-20 0 240 120"'])
def test_an_svg_is_libvipss(drawer, root, width):
    need_module("pyvips")
    import pyvips

    theirs = pyvips.Image.thumbnail_buffer(svg(root=root), width).flatten(background=255)
    assert psnr(drawn(drawer, svg(root=root), f"width={width}&flatten"), theirs.numpy()) > 34


@pytest.mark.parametrize("file", [pdf(), svg()], ids=["pdf", "svg"])
def test_any_geometry_is_that_of_a_large_raster_and_stays_sharp(drawer, file):
    large = ask(drawer, "/resize?scale=10&flatten", file).content
    for query in (
        "width=90&height=300",
        "width=150&height=150&fit=cover&gravity=east&rotate=90&flip=horizontal",
        "width=150&height=150&fit=contain&rotate=270",
        "width=333&height=100&fit=cover&gravity=0.5,0.3&flip=both",
    ):
        ours, expected = (drawn(drawer, f, f"{query}&flatten&method=area") for f in (file, large))
        assert psnr(ours, expected) > 27, query
    ours = drawn(drawer, file, "crop=30,70,45,60&rotate=90&scale=10&flatten")
    assert psnr(ours, drawn(drawer, large, "crop=300,700,450,600&rotate=90&scale=1")) > 45
    edge = drawn(drawer, file, "crop=98,10,4,1&width=4000&flatten")[500, :, 1]
    assert np.count_nonzero(edge % 255) <= 1 < np.count_nonzero(edge) < 2002
    assert drawn(drawer, file, "width=99&height=700&fit=cover&gravity=smart").shape[:2] == (700, 99)
    archive = zipfile.ZipFile(io.BytesIO(ask(drawer, "/resize/many?sizes=50x,x400", file).content))
    assert np.array_equal(decoded(archive.read("x400.png")), drawn(drawer, file, "height=400"))


@pytest.mark.parametrize(
    "file",
    [svg(TEXT), embedding(svg(TEXT), "image/svg+xml"), pdf((b"/MediaBox[0 0 200 100]", WORD))],
    ids=["svg", "nested", "pdf"],
)
def test_text_shows(drawer, file):
    assert 0.005 < (drawn(drawer, file, "width=400&flatten") < 100).mean() < 0.2


def test_pages(drawer):
    file = pdf((b"/MediaBox[0 0 200 100]", SHAPES), (b"/MediaBox[0 0 30 40]", b""))
    info = {"width": 30, "height": 40, "format": "pdf", "has_alpha": False, "frames": 2}
    assert ask(drawer, "/info?page=2", file).json() == info
    assert np.array_equal(drawn(drawer, file, "page=2&width=60"), np.full((80, 60, 3), 255))
    assert drawn(drawer, file, "animated&width=60").shape == (30, 60, 3)
    assert_problem(ask(drawer, "/resize?page=3&width=9", file), 422, "bad_parameter", "at most 2")


def test_a_scan_in_a_pdf(drawer):
    photo = photo_like(3000, 2000)
    ours = drawn(drawer, saved(photo, "PDF", resolution=300, quality=95), "width=150")
    assert psnr(ours, drawn(drawer, saved(photo, "BMP"), "width=150")) > 35


@pytest.mark.parametrize(
    "file",
    [
        gzip.compress(svg()),
        svg().decode().encode("utf-16"),
        svg(before=f'<?xml version="1.0" encoding="windows-1252"?><!--{"x" * 5000}-->'),
        svg(FIGURE.replace("red", "&c;"), before='<!DOCTYPE svg [<!ENTITY c "red">]>'),
        svg(root='width="100%" height="100%" viewBox="0,0,200,100"'),
        svg(root='width="150pt" viewBox="0 0 200 100"'),
    ],
    ids=["gzip", "utf-16", "prologue", "entity", "shares", "units"],
)
def test_other_spellings_of_one_svg(drawer, file):
    assert np.array_equal(drawn(drawer, file, "scale=1"), drawn(drawer, svg(), "scale=1"))


def test_no_file_is_read_even_with_no_confinement(tmp_path):
    (secret := tmp_path / "#" / "red.png").parent.mkdir()
    secret.write_bytes(RED)
    image = f'<image width="200" height="100" href="{secret}"/>'
    default = f'<!DOCTYPE svg [<!ATTLIST image href CDATA "{secret}">]>'
    with serving(folder=tmp_path, input_formats="svg", sandbox="off") as server:
        assert (drawn(server, embedding(RED), "width=8") == (255, 0, 0, 255)).all()
        for file in (
            svg(image),
            svg(image.replace("href", "xlink:href").replace('="/', '=" &#47;')),
            svg(image.replace(str(secret), "#/red.png")),
            svg(f'<filter id="f"><feImage href="{secret}"/></filter><g filter="url(#f)"/>'),
            svg('<image width="9" height="9"/>', before=default),
            embedding(gzip.compress(svg(image)), "text/plain"),
        ):
            assert_problem(ask(server, "/resize?width=8", file), 415, "unsupported_image", "data:")
        assert_problem(ask(server, "/info", RED), 415, "unsupported_image", "FOURTAP_INPUT_FORMATS")


REFUSALS = {
    "encrypted": (pdf(trailer=LOCK), 415, "password"),
    "cut pdf": (pdf()[:-200], 422, "ends early"),
    "cut update": (pdf() + b"9 0 obj\n<</Length 99>>stream\n0 0", 422, "ends early"),
    "cut picture": (embedding(saved(photo_like(99, 99), "JPEG")[:-999]), 422, "JPEG"),
    "unknown encoding": (svg(before='<?xml version="1.0" encoding="rot13"?>'), 415, "rot13"),
    "undeclared encoding": (svg("<text>?</text>").replace(b"?", b"\xe9"), 422, "encoding"),
    "huge page": (pdf((b"/MediaBox[0 0 900000 900000]", b"")), 422, "900000x900000"),
    "huge svg": (svg(root='width="1e999" height="1e9"'), 422, "limit"),
    "empty": (svg(root='width="0" height="9"'), 422, "no pixels"),
    "laughs": (svg("&a9;", before=f'<!DOCTYPE svg [<!ENTITY a0 "ha">{LAUGHS}]>'), 415, "entity"),
    "outer entity": (svg("&a;", before='<!DOCTYPE svg [<!ENTITY a SYSTEM "a">]>'), 415, "entity"),
    "repeats": (svg("&a;" * 99999, before=f'<!DOCTYPE svg [<!ENTITY a "{"a" * 4000}">]>'), 422, ""),
    "gzip bomb": (gzip.compress(svg(" " * (40 << 20)), 1), 422, "unzipped"),
    "other gzip": (gzip.compress(RED), 415, "gzip"),
    "deep": (svg("<g>" * 9999 + "</g>" * 9999), 422, "levels"),
    "cut svg": (svg()[:-20], 422, "line"),
    "unknown prefix": (svg("<a:b/>"), 422, "cannot be drawn"),
}


@pytest.mark.parametrize("name", REFUSALS)
def test_refusals(drawer, name):
    file, status, mention = REFUSALS[name]
    response = ask(drawer, "/resize?width=50", file)
    assert response.status_code == status
    assert mention in response.json()["detail"]


@pytest.mark.parametrize("file", [pdf(), svg()], ids=["pdf", "svg"])
def test_nextclouds_request(drawer, file):
    fit = {"width": 64, "height": 64, "stripmeta": "true", "type": "png", "norotation": "true"}
    steps = {"convert": {"type": "png"}, "fit": fit | {"quality": "80"}}
    operations = json.dumps([{"operation": name, "params": steps[name]} for name in steps])
    response = ask(drawer, f"/pipeline?operations={quote(operations)}&key=", file)
    assert (response.headers["content-type"], response.headers["image-height"]) == (
        "image/png",
        "32",
    )
    assert np.array_equal(decoded(response.content), drawn(drawer, file, "width=64"))


def test_form_fields_are_popplers(drawer):
    looks = b"0 .6 0 rg 0 0 80 30 re f"
    field = b"<</Type/Annot/Subtype/Widget/FT/Tx/T(a)/V(b)/F 4/Rect[100 50 180 80]/AP<</N 6 0 R>>>>"
    stream = b"<</Subtype/Form/BBox[0 0 80 30]/Length %d>>stream\n%s\nendstream" % (
        len(looks),
        looks,
    )
    page = b"/MediaBox[0 0 200 100]/Annots[5 0 R]", b""
    file = pdf(page, catalog=b"/AcroForm<</Fields[5 0 R]>>", more=[field, stream])
    theirs = decoded(
        run(need_program("pdftoppm"), "-png", "-r", 144, input=file, text=False).stdout
    )
    assert tuple(theirs[70, 280]) == (0, 153, 0)
    assert psnr(drawn(drawer, file, "width=400"), theirs) > 33
    assert psnr(drawn(drawer, file, "crop=90,10,60,30&scale=2"), theirs[20:80, 180:300]) > 33


@pytest.mark.parametrize(
    "file",
    [b"HTTP/1.1 200 OK\r\n\r\n" + pdf(), bytes(1000) + pdf(), pdf() + b"<p>An advert</p>" * 9999],
    ids=["headers", "zeros", "trailing"],
)
def test_bytes_around_a_pdf(drawer, file):
    assert np.array_equal(drawn(drawer, file, "scale=1"), drawn(drawer, pdf(), "scale=1"))


@pytest.mark.parametrize(
    ("encoding", "text"),
    [
        ("windows-1251", "\u041f\u0440\u0438"),
        ("ISO-8859-2", "\u0141\u017c"),
        ("GBK", "\u4f60\u597d"),
        ("Shift_JIS", "\u3042\u8868"),
        ("CP949", "\u6f22\u5b57"),
        ("Big5", "\u6f22\u5b57"),
    ],
)
def test_declared_encodings(with_fonts, encoding, text):
    file = svg(f'<text y="70" font-size="60">{text}</text>')
    declared = f'<?xml version="1.0" encoding="{encoding}"?>{file.decode()}'.encode(encoding)
    assert np.array_equal(
        drawn(with_fonts, declared, "scale=1"), drawn(with_fonts, file, "scale=1")
    )


@pytest.fixture(scope="module")
def with_fonts(tmp_path_factory):
    need_fonts()
    junk = tmp_path_factory.mktemp("fonts")
    (junk / "cut.ttf").write_bytes(b"\0\1\0\0 is only the start of a font")
    (junk / "notes.txt").write_text("This is no font.")
    with serving(input_formats="all", font_path=f"{junk}:/nowhere::{SYSTEM_FONTS}") as server:
        assert "'/nowhere', which has no" in server.log.read_text()
        yield server


def test_a_pdf_gets_a_cjk_font_that_it_does_not_embed(drawer, with_fonts):
    system = b"/CIDSystemInfo<</Registry(Adobe)/Ordering(Japan1)/Supplement 2>>"
    descriptor = b"/FontDescriptor<</Type/FontDescriptor/FontName/Mincho/Flags 6>>"
    own = b"<</Type/Font/Subtype/CIDFontType0/BaseFont/Mincho%s%s>>" % (system, descriptor)
    font = b"/Subtype/Type0/BaseFont/Mincho/Encoding/UniJIS-UCS2-H/DescendantFonts[%s]" % own
    file = pdf((b"/MediaBox[0 0 200 100]", b"BT /F 60 Tf 10 25 Td <65e5672c> Tj ET"), font=font)
    assert (drawn(drawer, file, "scale=1") == 255).all()
    assert 0.03 < (drawn(with_fonts, file, "scale=1") < 100).mean() < 0.2


def test_an_embedded_cmyk_picture_has_the_colours_that_it_has_alone(drawer):
    file = saved(Image.fromarray(photo_like(400, 200)).convert("CMYK"), "JPEG")
    alone = drawn(drawer, file, "width=200")
    assert psnr(drawn(drawer, embedding(file), "scale=1&flatten"), alone) > 45


def test_a_long_filter_gets_the_memory_that_it_needs(drawer):
    steps = "".join(f'<feOffset dx="1" result="r{number}"/>' for number in range(60))
    file = svg(f'<filter id="f">{steps}</filter><rect width="200" height="100" filter="url(#f)"/>')
    assert tuple(drawn(drawer, file, "width=1400")[350, 1000]) == (0, 0, 0, 255)


def test_a_drawing_with_no_size_ends_where_its_picture_does(drawer):
    file = embedding(RED).replace(b' width="200" height="100">', b">", 1)
    assert drawn(drawer, file, "scale=1").shape == (100, 200, 4)


@pytest.mark.parametrize(
    ("file", "natural", "query", "size"),
    [
        (svg(root='viewBox="0 0 60.4 50.6"'), (60, 51), "width=1000", (1000, 838)),
        (svg(root='viewBox="0 0 60.4 50.6"'), (60, 51), "rotate=90&scale=10", (506, 604)),
        (svg(root='viewBox="0 0 1.3 .7"'), (13, 7), "height=700", (1300, 700)),
        (pdf((b"/MediaBox[0 0 30.4 19.6]", SHAPES)), (30, 20), "width=1520", (1520, 980)),
    ],
    ids=["svg", "turned", "tiny", "pdf"],
)
def test_a_size_with_fractions_keeps_its_proportions(drawer, file, natural, query, size):
    assert drawn(drawer, file, query).shape[1::-1] == size
    info = ask(drawer, "/info", file).json()
    assert drawn(drawer, file, "scale=1").shape[1::-1] == natural == (info["width"], info["height"])


def test_a_circle_stays_round_when_a_size_with_fractions_is_covered(drawer):
    file = svg('<circle cx="20" cy="15" r="14"/>', 'viewBox="0 0 40.4 29.6"')
    is_drawn = drawn(drawer, file, "width=900&height=740&fit=cover")[:, :, 3] > 127
    assert is_drawn.any(0).sum() == is_drawn.any(1).sum() == 700


@pytest.mark.parametrize(
    "query", ["width=60", "width=200", "width=640", "crop=9,9,400,99&width=90"]
)
def test_thin_strokes_in_a_pdf_keep_their_weight(drawer, query):
    lines = b"".join(b"%d 0 m %d 800 l " % (x, x) for x in range(5, 600, 10))
    file = pdf((b"/MediaBox[0 0 600 800]", b".5 w " + lines + b"S"))
    assert drawn(drawer, file, query).mean() == pytest.approx(255 * 0.95, abs=2)
