"""Parameters as people type them."""

from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.errors import ParameterError
from app.imaging.options import Options, Size
from app.parameters import MANY_SIZES, ONE_SIZE, query_pairs, read_values
from app.presets import read_options


def options(query, table=ONE_SIZE):
    return read_options(query_pairs(query), table)


@pytest.mark.parametrize(
    "query",
    [
        "width=320",
        " WIDTH = 320 ",
        "width=320.0",
        "width=320PX",
        "width=320 px",
        "width=\uff13\uff12\uff10",
        "width=320&width=320px&height=&method= &unknown=",
        "width=320&gravity=Centre&enlarge=YES&linear=0&background=transparent",
    ],
)
def test_spellings_of_one_request(query):
    assert options(query) == Options((Size(320),))


@pytest.mark.parametrize(
    ("name", "text", "value"),
    [
        ("scale", "75%", Fraction(3, 4)),
        ("scale", ".75", Fraction(3, 4)),
        ("format", "JPG", "jpeg"),
        ("gravity", "South-West", (0, 1)),
        ("gravity", "0.3, 60%", (Fraction(3, 10), Fraction(3, 5))),
        ("crop", "0, 1px, 2, 3.0", (0, 1, 2, 3)),
        ("background", "#FF8000", (255, 128, 0, 255)),
        ("background", "ff800040", (255, 128, 0, 64)),
        ("background", "RebeccaPurple", (102, 51, 153, 255)),
    ],
)
def test_values(name, text, value):
    assert read_values([(name, text)], ONE_SIZE) == {name: value}


@pytest.mark.parametrize(
    ("query", "named"),
    [
        *(
            (f"width={bad}", "width must be")
            for bad in (0, -1, 1.5, 65536, "nan", "1e999999", "9" * 5000)
        ),
        *((f"scale={bad}", "scale must be") for bad in (0, "inf", "1/0", "%")),
        *((f"crop={bad}", "crop must be") for bad in ("1,2,3", "0,0,0,1", "-1,0,1,1")),
        *((f"gravity={bad}", "gravity must be") for bad in ("up", "2,0", "0,0,0")),
        *((f"background={bad}", "background must be") for bad in ("12345", "blurple")),
        ("quality=101", "1 to 100"),
        ("method=cubic", "bicubic"),
        ("draft=maybe", "true or false"),
        ("width=1&scale=2", "one or the other"),
        *(
            (f"width={bad}", "width must be")
            for bad in ("10\u00b2", "1\u2082", "\u2460", "1\u00bd")
        ),
        ("width=1&liner", "'linear'"),
        ("sepia=1", "The names are width"),
        ("zoom=1", "The names are width"),
        ("heigth=1", "'height'"),
        ("w=1", "'width'"),
        ("sizes=1x", "/resize/many"),
    ],
    ids=lambda text: text[:24],
)
def test_a_bad_parameter_is_named(query, named):
    with pytest.raises(ParameterError, match=named):
        options(query)


@pytest.mark.parametrize(
    ("flag", "linear"), [("linear", True), ("LINEAR&", True), ("linear=", False), ("17290", False)]
)
def test_a_bare_flag_is_true_and_an_empty_one_is_absent(flag, linear):
    assert options(f"width=1&height&{flag}") == Options((Size(1),), linear=linear)


def test_up_to_sixteen_sizes():
    sizes = [f"{width}x" for width in range(1, 18)]
    assert len(options("sizes=" + ",".join(sizes[:16]), MANY_SIZES).sizes) == 16
    for bad in (",".join(sizes), "x", ",", "1x2x3"):
        with pytest.raises(ParameterError, match="1 to 16 sizes"):
            options(f"sizes={bad}", MANY_SIZES)


@given(st.sampled_from([*ONE_SIZE, "sizes"]), st.text() | st.text("0123456789.,x%#e-+p "))
def test_any_text_is_read_or_refused_in_one_short_line(name, text):
    try:
        outcome = str(list(read_values([(name, text)], ONE_SIZE | MANY_SIZES)))
    except ParameterError as refusal:
        outcome = str(refusal)
    assert outcome.isprintable()
    assert len(outcome) < 600
