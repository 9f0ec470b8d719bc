"""SVGs that use modern CSS, labels, fonts and embedded pictures, beside real Chromium."""

import base64
import io

import numpy as np
import pytest
from PIL import Image, ImageFilter

from harness.browser import open_chromium
from harness.server import serving
from harness.synthetic import saved
from harness.tools import need_corpus
from tests.support import profiles
from tests.support.drawings import SYSTEM_FONTS, need_fonts, svg
from tests.support.pictures import exif, quadrants
from tests.support.random_drawings import random_drawing
from tests.support.service import ask

pytestmark = pytest.mark.slow

BOX = '<rect x="20" y="15" width="70" height="45" {}/>'
HTML = 'xmlns="http://www.w3.org/1999/xhtml"'
STRIPES = np.tile(np.uint8([[0, 0, 255]]), (600, 500))


def styled(style, attributes='fill="#c03"'):
    return svg(BOX.format(f'{attributes} style="{style}"'))


def with_sheet(sheet, body=None):
    return svg(f"<style>{sheet}</style>" + (body or "<g>" + BOX.format('class="a"') + "</g>"))


def image(file, attributes, kind="png"):
    return (
        f'<image {attributes} href="data:image/{kind};base64,{base64.b64encode(file).decode()}"/>'
    )


def text(attributes, content):
    return svg(f'<text x="10" y="60" font-size="26" {attributes}>{content}</text>')


def label(style, content, size='x="20" y="10" width="160" height="80"'):
    box = f'<div {HTML} style="font-family:Arial;font-size:18px;{style}">{content}</div>'
    return svg(f"<foreignObject {size}>{box}</foreignObject>")


FLEX = "display:flex;align-items:unsafe center;justify-content:unsafe {};width:150px;height:1px;"
FLEX += "padding-top:50px;margin-left:25px"
WHOLE = 'width="100%" height="100%"'
CASES = {
    **{
        colour: styled(f"fill:{colour}")
        for colour in (
            "oklch(70% 0.15 140)",
            "lab(50 40 -60 / 0.7)",
            "rgb(10 120 200 / 50%)",
            "hsl(0.3turn 80% 40%)",
            "hwb(200 10% 20%)",
            "color(display-p3 .2 .7 .4)",
            "color-mix(in srgb, red 30%, blue)",
            "light-dark(#0a0, var(--unset))",
            "var(--no, var(--none, #0a8))",
            "var(--no)",
            "nonsense(1)",
            "#0a08",
            "unset",
        )
    },
    "fallback": styled("fill:#06f;fill:device-cmyk(1 0 0 0)"),
    "current colour": styled("color:oklch(60% .2 30);fill:currentcolor"),
    "calc": styled("--w:3px;stroke:#00f;stroke-width:calc(var(--w) * 2 + 0.25rem)"),
    "geometry": styled("x:90px;width:100px;rx:20px"),
    "variables in order": with_sheet(":root{--a:var(--b);--b:#0a0}.a{fill:var(--a)}"),
    "cycle": with_sheet(":root{--a:var(--b);--b:var(--a)}.a{fill:var(--a,#0aa)}"),
    "variable on a use": svg(
        '<symbol id="s"><circle cx="40" cy="40" r="30" fill="var(--c,red)"/></symbol>'
        '<use href="#s"/><g style="--c:#00f"><use x="90" href="#s"/></g>'
    ),
    "import": with_sheet("@import url('//x.invalid/?a;b');.a{fill:#0a0}"),
    "media": with_sheet(
        ".a{fill:red}@media screen and (min-width:50px){.a{fill:#0a0}}"
        "@media (prefers-color-scheme:dark),print{.a{fill:#00f}}"
    ),
    "specificity": with_sheet("g>rect:not(.b):nth-child(1){fill:#0a0}.a{fill:red}"),
    "important": with_sheet(".a{fill:#0a0!important}", BOX.format('class="a" style="fill:red"')),
    "translate": styled("transform:translate(25%, 1em) skewX(0.2rad)", 'transform="scale(9)"'),
    "about the centre": styled("transform:rotate(.1turn) scaleY(50%);transform-origin:center"),
    "about itself": svg(
        '<path d="M30 20q80 -10 90 60h-70z" style="transform-box:fill-box;'
        'transform-origin:right top;transform:rotate(-20deg)"/>'
    ),
    "separate properties": styled("translate:60px 5px;rotate:15deg;scale:1.2 .8"),
    "background": svg(
        BOX.format(""), 'width="200" height="100" viewBox="0 0 99 99" style="background:#fc0 none"'
    ),
    "stripes": svg(image(saved(STRIPES, "PNG"), 'x="9" y="9" width="130"')),
    "stripes through a use": svg(
        f'<defs>{image(saved(STRIPES, "PNG"), """id="i" """)}</defs>'
        '<g transform="rotate(10)"><use href="#i" transform="scale(.11)"/></g>'
    ),
    "stripes as Figma fills": svg(
        '<pattern id="p" patternContentUnits="objectBoundingBox" width="1" height="1">'
        '<use href="#i" transform="scale(.000667 .001667)"/></pattern>'
        f'<defs>{image(saved(STRIPES, "PNG"), """id="i" """)}</defs>' + BOX.format('fill="url(#p)"')
    ),
    "turned and sliced": svg(
        image(
            saved(quadrants(480, 320), "JPEG", exif=exif(6)),
            'x="30" width="120" height="70" preserveAspectRatio="xMinYMid slice"',
            "jpeg",
        )
    ),
    "profile": svg(
        image(saved(quadrants(), "PNG", icc_profile=profiles.rgb(profiles.P3)), 'height="90"')
    ),
    "wrapped label": label("color:#c00", "Some <b>bold words</b> that must wrap in the box"),
    "label with breaks": label(
        "text-align:center;line-height:1.5", 'One<br/><i style="font-size:26px">Two</i>'
    ),
    "draw.io label": label(
        FLEX.format("center"),
        '<div style="text-align:center;font-weight:bold">Load<br/>balancer</div>',
        WHOLE,
    ),
    "label at the right": label(
        FLEX.format("flex-end"), '<span style="background:#fc0">Edge</span>', WHOLE
    ),
    **{
        f"font {family}": svg(f'<text y="60" style="font:{family}">Illimitable wet</text>')
        for family in ("22px Courier New", "bold 28px Nowhere, Times", "italic 26px Helvetica")
    },
    "plain space attribute": text('space="preserve"', "      <tspan>Indented</tspan>"),
    "kept spaces": text('style="white-space:pre"', "a     b<tspan>   c</tspan>"),
    "collapsed spaces": text('xml:space="preserve" style="white-space:normal"', "a     b"),
    "upper case": text('style="text-transform:uppercase"', "on<tspan>e t</tspan>wo"),
    "capitals": text('style="text-transform:capitalize"', "it's two-way"),
    "right to left": text('direction="rtl" transform="translate(150)"', "Mirrored"),
    "right to left, to its end": text('direction="rtl" text-anchor="end"', "Mirrored"),
    "anchor from a use": svg(
        '<defs><text id="t" direction="ltr" font-size="26">Centred</text></defs>'
        '<use href="#t" x="100" y="60" text-anchor="middle"/>'
    ),
    "dashes": styled("fill:none", 'stroke="blue" stroke-width="9" stroke-dasharray="20,9 4"'),
    "named size": text('style="font-size:xx-large"', "Named"),
    "missing filter": styled("filter:url(#nowhere)"),
    "quoted filter": svg(
        '<filter id="f"><feOffset dx="-9"/></filter>' + BOX.format("filter=\"url('#f')\"")
    ),
    "size of a symbol": svg(
        '<symbol id="s" viewBox="0 0 9 9" width="40" height="70"><circle cx="4" cy="4" r="4"/>'
        '</symbol><use href="#s" x="20"/><use href="#s" x="90" width="60"/>'
    ),
    "non-scaling stroke": svg(
        '<g transform="scale(5)" stroke="blue" stroke-width="9" stroke-dasharray="30,15">'
        '<path d="M2 1L18 8" vector-effect="non-scaling-stroke"/></g>',
        'width="200" height="100" viewBox="0 0 100 50"',
    ),
    "Hebrew around Latin": text(
        'direction="rtl" font-family="DejaVu Sans" transform="translate(180)"',
        '<tspan fill="red">\u05de\u05d7\u05d9</tspan> USD <tspan fill="blue">\u05d1\u05dc</tspan>!',
    ),
    "two lines from the right": text(
        'direction="rtl" font-family="DejaVu Sans"',
        '<tspan x="190" y="30"> \u05de\u05d7 AB</tspan>'
        '<tspan x="190" y="70">CD \u05d1\u05dc.</tspan>',
    ),
    **{
        f"root {way}": svg(BOX.format(""), f'width="200" height="100" viewBox="0 0 100 80" {way}')
        for way in (
            'transform="matrix(-1, 0, 0, 1, 0, 0)"',
            'transform="rotate(90) translate(9)"',
            'style="transform:scaleY(-1) translateX(10%);background:#fc0"',
            'transform="scale(.7)" transform-origin="left bottom"',
        )
    },
    "origin in a style": styled("transform-origin:center", 'transform="rotate(20)"'),
    "CJK": svg('<text y="60" font-size="38" font-family="Arial">Hi \u4f60\u597d\u3042</text>'),
}


@pytest.fixture(scope="module")
def drawer():
    need_fonts()
    with serving(input_formats="all", font_path=SYSTEM_FONTS) as server:
        yield server


@pytest.fixture(scope="module")
def chromium():
    script = """const [url, width, height, done] = arguments, image = new Image();
        image.onload = () => {
          const canvas = Object.assign(document.createElement("canvas"), {width, height});
          const context = canvas.getContext("2d");
          context.fillStyle = "white";
          context.fillRect(0, 0, width, height);
          context.drawImage(image, 0, 0, width, height);
          done(canvas.toDataURL());
        };
        image.src = url;"""

    def draw(file, size):
        url = f"data:image/svg+xml;base64,{base64.b64encode(file).decode()}"
        png = browser.execute_async_script(script, url, *size).partition(",")[2]
        return Image.open(io.BytesIO(base64.b64decode(png))).convert("RGB")

    with open_chromium() as browser:
        yield draw


def wrong_share(drawer, chromium, file, width):
    """The share of the drawn pixels that differ, once edges and hinting are blurred away."""
    response = ask(drawer, f"/resize?width={width}&flatten", file)
    assert response.status_code == 200, response.text
    ours = Image.open(io.BytesIO(response.content)).convert("RGB")
    ours, theirs = (
        np.asarray(each.filter(ImageFilter.GaussianBlur(2.5)), int)
        for each in (ours, chromium(file, ours.size))
    )
    drawn = np.count_nonzero((theirs < 250).any(axis=2))
    return np.count_nonzero((np.abs(ours - theirs) > 24).any(axis=2)) / drawn


@pytest.mark.parametrize("name", CASES)
def test_it_looks_as_in_chromium(drawer, chromium, name):
    assert wrong_share(drawer, chromium, CASES[name], 200) < 0.03


def test_the_comparison_notices_a_label_that_is_out_of_place(drawer, chromium):
    moved = CASES["wrapped label"].replace(b'y="10"', b'y="15"')
    assert (
        wrong_share(drawer, lambda _, size: chromium(moved, size), CASES["wrapped label"], 200)
        > 0.1
    )


def test_the_corpus_looks_as_in_chromium(drawer, chromium):
    paths = sorted((need_corpus() / "drawings").glob("*.svg"))
    shares = {path.name: wrong_share(drawer, chromium, path.read_bytes(), 480) for path in paths}
    assert shares
    assert {name: share for name, share in shares.items() if share >= 0.03} == {}


def test_random_drawings_look_as_in_chromium(drawer, chromium):
    shares = {seed: wrong_share(drawer, chromium, random_drawing(seed), 200) for seed in range(400)}
    assert {seed: share for seed, share in shares.items() if share >= 0.03} == {}
