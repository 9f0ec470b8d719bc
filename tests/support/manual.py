"""Takes recipes from the manual itself, so that the tests run what users are told to run."""

import re

from harness.server import ROOT
from harness.tools import run


def block(page, containing):
    """Return the one fenced block of a page that holds this text."""
    blocks = re.findall(r"(?ms)^```\w*\n(.*?)^```", (ROOT / page).read_text())
    (found,) = (each for each in blocks if containing in each)
    return found


def environment_of(page, containing):
    """Run a recipe in a shell, with a `make` that does nothing, and return the variables it set."""
    script = f"set -a; make() {{ :; }}\n{block(page, containing)}\nenv -0"
    pairs = (line.split("=", 1) for line in run("sh", "-c", script).stdout.split("\0") if line)
    return {name: value for name, value in pairs if re.match("FOURTAP_|AWS_", name)}


def settings_of(page, containing):
    """The same, as keywords for `serving`."""
    variables = environment_of(page, containing).items()
    return {n.removeprefix("FOURTAP_").lower(): v for n, v in variables if n.startswith("FOURTAP_")}


def names_of(page, containing):
    """Run a block of Python, and return the names that it defined."""
    names = {}
    exec(block(page, containing), names)
    return {name: value for name, value in names.items() if not name.startswith("_")}
