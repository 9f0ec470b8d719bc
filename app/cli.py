"""The `fourtap` command."""

import argparse
import sys
from collections.abc import Sequence

from app import __version__
from app.commands import doctor, resize, serve
from app.errors import FourtapError


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="fourtap",
        description="Resizes images, on the CPU or on a GPU.",
        epilog="Settings come from FOURTAP_* environment variables; see docs/operations.md.",
    )
    parser.add_argument("--version", action="version", version=f"fourtap {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, command in (("serve", serve), ("resize", resize), ("doctor", doctor)):
        subparser = commands.add_parser(
            name, help=command.__doc__, description=command.__doc__, allow_abbrev=False
        )
        command.add_arguments(subparser)
        subparser.set_defaults(run=command.run)
    parsed = parser.parse_args(
        resize.with_explicit_switches(sys.argv[1:] if arguments is None else arguments)
    )
    try:
        status: int = parsed.run(parsed)
    except (FourtapError, OSError) as error:
        print(f"fourtap: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    except Exception as error:
        print(f"fourtap: failed unexpectedly: {error!r}", file=sys.stderr)
        return 1
    return status
