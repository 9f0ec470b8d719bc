"""Small PDF and SVG files that look different whichever way they are turned."""

from pathlib import Path

from harness.tools import need

SYSTEM_FONTS = "/usr/share/fonts"
SHAPES = b"1 0 0 rg 0 50 100 50 re f 0 0 1 rg 150 0 50 30 re f 110 40 m 190 95 l 120 90 l f"
WORD = b"BT /F 24 Tf 10 15 Td (fourtap) Tj ET"


def need_fonts():
    names = {path.name for path in Path(SYSTEM_FONTS).rglob("*.ttf")}
    wanted = {"LiberationMono-Regular.ttf", "DroidSansFallbackFull.ttf"}
    need(wanted <= names, "the Liberation and Droid fonts are missing; .ci/run installs them")


def pdf(*pages, trailer=b"", catalog=b"", font=b"/Subtype/Type1/BaseFont/Helvetica", more=()):
    """Each page is its attributes and its content."""
    pages = pages or [(b"/MediaBox[0 0 200 100]", SHAPES)]
    kids = b" ".join(b"%d 0 R" % (3 + 2 * number) for number in range(len(pages)))
    objects = [b"<</Type/Catalog/Pages 2 0 R%s>>" % catalog]
    objects.append(b"<</Type/Pages/Kids[%s]/Count %d>>" % (kids, len(pages)))
    font = b"/Resources<</Font<</F<</Type/Font%s>>>>>>" % font
    for attributes, content in pages:
        own = attributes, font, len(objects) + 2
        objects.append(b"<</Type/Page/Parent 2 0 R%s%s/Contents %d 0 R>>" % own)
        objects.append(b"<</Length %d>>stream\n%s\nendstream" % (len(content), content))
    objects += more
    file, table = b"%PDF-1.4\n", b"xref\n0 %d\n0000000000 65535 f \n" % (len(objects) + 1)
    for number, body in enumerate(objects, 1):
        table += b"%010d 00000 n \n" % len(file)
        file += b"%d 0 obj\n%s\nendobj\n" % (number, body)
    end = b"trailer<</Size %d/Root 1 0 R%s>>\nstartxref\n%d\n%%%%EOF\n"
    return file + table + end % (len(objects) + 1, trailer, len(file))


FIGURE = """<linearGradient id="g"><stop stop-color="#fd0"/><stop offset="1" stop-color="#08f"/>
</linearGradient><rect width="50%" height="50" fill="red"/><path id="p" d="M110 60 190 5 120 10z"
fill="url(#g)"/><use xlink:href="#p" y="35" opacity=".5"/><a href="https://example.invalid/">
<circle cx="40" cy="75" r="18" fill="none" stroke="#060" stroke-width="3"/></a>"""
TEXT = '<text x="10" y="70" font-size="40" font-family="Nowhere, monospace">fourtap</text>'
MODERN = """<style>:root{--a:oklch(60% .1 9)}@media (min-width:9px){rect{fill:var(--a,red);
stroke-width:calc(1px + 2pt);transform:rotate(9deg);transform-box:fill-box}}</style>
<rect width="9" height="9"/><foreignObject width="90" height="40"><div style="font:bold 9px/2 serif;
display:flex;padding:1px">a<br/>b</div></foreignObject><image width="5" href="data:image/gif;base64,
R0lGODlhAQABAIAAAAAAAP///yH5BAEAAAAALAAAAAABAAEAAAIBRAA7"/>"""


def svg(body=FIGURE, root='width="200" height="100"', before=""):
    spaces = 'xmlns="http://www.w3.org/2000/svg" xmlns:xlink="http://www.w3.org/1999/xlink"'
    return f"{before}<svg {spaces} {root}>{body}</svg>".encode()
