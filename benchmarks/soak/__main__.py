"""Loads real servers on loopback, and rewrites the figures in docs/soak.md."""

import argparse

from benchmarks import report
from benchmarks.soak import cold, floods, honest, memory, neighbours, overload

_RUNNERS = {
    "cold": cold.run,
    "honest": honest.run,
    "floods": floods.run,
    "overload": overload.run,
    "neighbours": neighbours.run,
    "growth": memory.growth,
    "large": memory.large_jobs,
    "thumbnails": memory.thumbnails,
    "estimates": memory.estimates,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.soak", description=__doc__)
    parser.add_argument("--only", choices=_RUNNERS, action="append", help=report.ONLY_HELP)
    report.run_sections(_RUNNERS, parser.parse_args().only, "soak.md", report.machine("fourtap"))


if __name__ == "__main__":
    main()
