"""Results as Markdown, written between the markers of a page under docs/."""

import os
import platform
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from xml.sax.saxutils import escape

from app.resources import usable_cpus
from harness.server import ROOT

DOCS = ROOT / "docs"
ONLY_HELP = "run and rewrite just this section; it may be repeated"


@dataclass(frozen=True)
class Target:
    what: str
    measured: float
    at_least: float | None = None
    at_most: float | None = None
    unit: str = "x"

    def row(self) -> list[str]:
        if self.at_least is not None:
            goal, met = f"at least {self.at_least:g}", self.measured >= self.at_least
        else:
            goal, met = f"at most {self.at_most:g}", self.measured <= (self.at_most or 0)
        digits = 2 if self.unit in ("x", " dB") else 1 if self.unit == "%" else 0
        measured = f"{self.measured:.{digits}f}{self.unit}"
        return [self.what, goal + self.unit, measured, "met" if met else "**missed**"]


@dataclass(frozen=True)
class Section:
    markdown: str
    targets: list[Target] = field(default_factory=list)


def table(heading: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [heading, ["---"] * len(heading), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def lead(ratio: float) -> str:
    """Losses are bold."""
    return f"{ratio:.2f}x" if ratio >= 1 else f"**{ratio:.2f}x**"


def machine(*packages: str) -> str:
    # A virtual machine may give one name to CPUs of every generation.
    pattern = r"cpu family\s*: (\d+)\nmodel\s*: (\d+)\nmodel name\s*: (.*)"
    found = re.search(pattern, Path("/proc/cpuinfo").read_text())
    cpu = found.expand(r"\3 (family \1, model \2)") if found else platform.machine()
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    versions = ", ".join(f"{name} {version(name)}" for name in packages)
    return (
        f"{cpu}, {usable_cpus()} cores for servers and clients together, {memory:.0f} GiB; "
        f"Python {platform.python_version()}; {versions}."
    )


def run_sections(
    runners: Mapping[str, Callable[[], Section]],
    only: Sequence[str] | None,
    page: str,
    setting: str,
) -> None:
    """Print every section and its targets. The page gets the sections that it has markers for."""
    rows = []
    for name in only or runners:
        section = runners[name]()
        print(section.markdown, end="\n\n", flush=True)
        rows += [target.row() for target in section.targets]
        _publish(DOCS / page, {"machine": setting, name: section.markdown})
    print(table(["What", "Target", "Measured", ""], rows))


def _publish(page: Path, blocks: Mapping[str, str]) -> None:
    text = page.read_text()
    for name, markdown in blocks.items():
        if f"<!-- {name} -->" not in text:
            continue
        before, rest = text.split(f"<!-- {name} -->")
        _, after = rest.split(f"<!-- /{name} -->")
        text = f"{before}<!-- {name} -->\n{markdown}\n<!-- /{name} -->{after}"
    page.write_text(text)


def bar_chart(title: str, groups: Mapping[str, Mapping[str, float]]) -> str:
    """An SVG with a group of labelled bars for each workload."""
    colours = ("#0b5fc4", "#777f89", "#b9bfc7")
    longest = max(value for bars in groups.values() for value in bars.values())
    shapes = [f'<text x="12" y="24" font-weight="bold">{escape(title)}</text>']
    top = 42
    for label, bars in groups.items():
        shapes.append(f'<text x="218" y="{top + 26}" text-anchor="end">{escape(label)}</text>')
        for colour, (name, value) in zip(colours, bars.items(), strict=False):
            width = 400 * value / longest
            shapes.append(
                f'<rect x="228" y="{top}" width="{width:.0f}" height="13" fill="{colour}"/>'
            )
            shapes.append(f'<text x="{234 + width:.0f}" y="{top + 11}">{name} {value:.0f}</text>')
            top += 15
        top += 12
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 730 {top}" width="730" '
        'font-family="sans-serif" font-size="12">\n'
        '<rect width="100%" height="100%" fill="white"/>\n' + "\n".join(shapes) + "\n</svg>\n"
    )
