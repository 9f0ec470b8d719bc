"""The `fourtap` command on simulated GPUs. Worker processes import this again, and get them too."""

import sys

import harness.simulator.device  # noqa: F401
from app.cli import main

if __name__ == "__main__":
    sys.exit(main())
