"""Predicts the CPU time of work in a helper, for ordinary files on a recent server core.

A prediction only sets an allowance, of several times as much. The scheduler acts on real use.
"""

from app.imaging.loading.costs import PER_FRAME
from app.imaging.writers.declaration import OutputFormat

_PROFILE_NANOSECONDS_PER_PIXEL = 50
_HIGH_EFFORT_FACTOR = 4


def encoding_seconds(format: OutputFormat, pixels: int, frames: int, effort: str) -> float:
    per_pixel = format.nanoseconds_per_pixel * (_HIGH_EFFORT_FACTOR if effort == "high" else 1)
    return (per_pixel * pixels + PER_FRAME) * frames / 1e9


def profile_seconds(pixels: int) -> float:
    return _PROFILE_NANOSECONDS_PER_PIXEL * pixels / 1e9
