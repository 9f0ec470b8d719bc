"""Small SVGs that combine the properties, keywords and spellings which we claim to draw."""

from html import escape
from random import Random

from tests.support.drawings import svg

COLOURS = [
    *("red", "#08f", "#0a08", "RebeccaPurple", "rgb(10 120 200 / 50%)", "rgba(200, 90, 0, .8)"),
    *("hsl(0.3turn 80% 40%)", "oklch(70% 0.15 140)", "color-mix(in srgb, red 30%, blue)"),
    *("light-dark(#0a0, #fff)", "currentColor"),
]
PAINTS = [*COLOURS, "none", "url(#g)", "url('#a(1)')", 'url("#a b")', "url(#no) teal"]
OPACITIES = ["1", ".4", "65%", "calc(1 / 2)"]
VALUES = {
    "fill": PAINTS,
    "stroke": PAINTS,
    "color": COLOURS,
    "opacity": OPACITIES,
    "fill-opacity": OPACITIES,
    "stroke-opacity": OPACITIES,
    "fill-rule": ["evenodd", "nonzero"],
    "stroke-width": ["2", "9px", "0.5rem", "6pt", "calc(2px * 3 + 1pt)", "4%", "2MM"],
    "stroke-dasharray": ["none", "20,9 4", "14px 10px", "12"],
    "stroke-dashoffset": ["7", "-5px"],
    "stroke-linecap": ["round", "square", "butt"],
    "stroke-linejoin": ["round", "bevel", "miter"],
    "paint-order": ["stroke", "normal", "stroke fill"],
    "visibility": ["hidden", "visible", "collapse"],
    "display": ["none", "inline", "block"],
    "clip-path": ["url(#c)", "url('#c')", "none"],
    "mask": ["url(#m)", "none"],
    "marker-end": ["url(#k)", "none"],
    "filter": [
        *("none", "url(#f)", "blur(2px)", "grayscale(100%)", "opacity(.5) invert(1)"),
        *("drop-shadow(6px 5px 0 rgba(0, 0, 0, .7))", "drop-shadow(rgb(0 0 200 / 90%) -5px 4px)"),
    ],
    "font-size": ["22px", "x-large", "1.2em", "120%", "18pt"],
    "font-weight": ["bold", "400", "700"],
    "font-style": ["italic", "normal"],
    "font-family": ["Arial", "'Courier New', monospace", "Nowhere, Times"],
    "text-anchor": ["start", "middle", "end"],
    "letter-spacing": ["3px", "normal"],
    "dominant-baseline": ["hanging", "central", "auto"],
}
ONLY_IN_CSS = {
    "transform": ["translate(9px, 5%)", "rotate(0.03turn)", "scale(.8) skewX(9deg)", "none"],
    "mix-blend-mode": ["multiply", "normal"],
    "marker": ["url(#k)", "none"],
    "text-transform": ["uppercase", "none"],
    "font": ["bold 24px/1.5 Arial", "italic 26px Times"],
    "aspect-ratio": ["1 / 1"],
    "transition": ["fill 1s cubic-bezier(0, 0, calc(1 / 2), 1)"],
    "cursor": ["url('a;b.png'), auto"],
}
KEYWORDS = ["initial", "inherit", "unset", "INITIAL"]
INVALID = ["nonsense", "1 / 1", "rgb(1)", "#12", "3 4 red", "-"]

DEFINITIONS = """<defs><linearGradient id="g"><stop stop-color="#fd0"/><stop offset="1"
stop-color="#08f"/></linearGradient><linearGradient id="a(1)"><stop stop-color="#c0c"/>
</linearGradient><linearGradient id="a b" href="#a(1)"/><clipPath id="c"><circle cx="95" cy="50"
r="62"/></clipPath><mask id="m"><rect width="200" height="55" fill="#ccc"/></mask><filter id="f">
<feOffset dx="-5"/></filter><marker id="k" markerUnits="userSpaceOnUse" markerWidth="9"
markerHeight="9"><rect width="9" height="9"/></marker></defs>"""
BODY = """<g {} fill="#c03" stroke="#036" stroke-width="4" font-family="Arial" font-size="24">
<g {}><path {} d="M20 80L45 15L70 80L12 38H78z"/><rect {} x="100" y="12" width="70" height="28"/>
<text {} x="120" y="74" stroke="none"><tspan {}>Hum</tspan></text></g></g>"""
NOT_ON_TEXT = {"opacity", "filter", "clip-path", "mask", "mix-blend-mode", "transform"}
"""resvg cannot give a part of a text a layer of its own."""


def random_drawing(seed):
    random, rules, tags = Random(seed), [], []
    for number in range(6):
        attributes, style = {"class": f"e{number}"}, []
        names = sorted((VALUES | ONLY_IN_CSS).keys() - (NOT_ON_TEXT if number == 5 else set()))
        for name in random.sample(names, random.randint(0, 3)):
            value = random.choice((VALUES | ONLY_IN_CSS)[name])
            value = random.choice(KEYWORDS) if random.random() < 0.15 else value
            is_taken = number == 0 or (number, name) == (4, "stroke")
            match random.choice(
                ["attribute", "style", "sheet", "variable", "invalid", "important"]
            ):
                case "attribute" if name in VALUES and not is_taken:
                    attributes[name] = value
                case "sheet":
                    rules.append(f".e{number} {{ {name} : {value} ; }}")
                case "variable" if value not in KEYWORDS:
                    style.append(f"--{name}:{value};{name}:var(--{name})")
                case "invalid" if name != "font-family":
                    style.append(f"{name}:{value};{name}:{random.choice(INVALID)}")
                case "important":
                    rules.append(f".e{number}{{{name}:{value}!important}}")
                    style.append(f"{name}:initial")
                case _:
                    style.append(f"{name.upper()}: /* a; b */ {value}")
        attributes["style"] = ";".join(style)
        tags.append(" ".join(f'{name}="{escape(text)}"' for name, text in attributes.items()))
    anchor = '<rect x="150" y="86" width="50" height="14"/>'  # No drawing is then blank.
    return svg(f"<style>{''.join(rules)}</style>{DEFINITIONS}{BODY.format(*tags)}{anchor}")
