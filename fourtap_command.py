"""Starts the `fourtap` command, even where another `app` or `kernels` is on PYTHONPATH."""

import sys
from importlib.machinery import PathFinder
from pathlib import Path


def main() -> int:
    if sys.platform == "win32":
        print("fourtap needs Linux or macOS. On Windows, run it in Docker or WSL.", file=sys.stderr)
        return 2
    # Workers and helpers are given this path too.
    for place, entry in enumerate(sys.path):
        if any(PathFinder.find_spec(name, [entry]) for name in ("app", "kernels")):
            sys.path.insert(place, str(Path(__file__).parent))
            break
    from app import cli

    return cli.main()
