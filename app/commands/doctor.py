"""Check each backend: usable or why not, equal to the reference, and how fast."""

import statistics
from argparse import ArgumentParser, Namespace
from time import perf_counter

import numpy as np

from app import __version__
from kernels import BACKENDS, BackendUnavailableError, DeviceError
from kernels.errors import WrongPixelsError
from kernels.resample.axis import Axis
from kernels.resample.backend import Backend
from kernels.resample.plan import build_plan
from kernels.resample.reference import NumpyBackend
from kernels.resample.selfcheck import verify
from kernels.selection import open_backend

# Larger than a staging buffer, so that a GPU's overlapped transfers are proved too.
_SOURCE, _TARGET = (1920, 1080), (640, 360)
_TIMED_METHODS = ("nearest", "bilinear", "triangle")


def add_arguments(parser: ArgumentParser) -> None:
    parser.epilog = "The exit status is 1 only if a usable backend gives wrong pixels."


def run(_arguments: Namespace) -> int:
    print(f"fourtap {__version__}")
    print("Times: {}x{} RGB to {}x{}, median of 5, with any transfers".format(*_SOURCE, *_TARGET))
    wrong = [name for name in BACKENDS if not _examine(name)]
    return 1 if wrong else 0


def _examine(name: str) -> bool:
    try:
        backend = open_backend(name)
        compared = verify(backend, thorough=True) + len(_TIMED_METHODS)
        times = ", ".join(f"{method} {_time(backend, method):.2f} ms" for method in _TIMED_METHODS)
    except WrongPixelsError as error:
        print(f"\n{name}: WRONG: {error}")
        return False
    except (BackendUnavailableError, DeviceError) as error:
        print(f"\n{name}: unusable: {error}")
        return True
    print(f"\n{name}: usable ({backend.detail})")
    print("  the reference" if name == "numpy" else f"  equals the reference in {compared} resizes")
    print(f"  {times}")
    return True


def _time(backend: Backend, method: str) -> float:
    pixels = np.random.default_rng(0).integers(0, 256, (*_SOURCE[::-1], 3), np.uint8)
    x, y = map(Axis.whole, _SOURCE, _TARGET)
    plans = [build_plan(x, y, 3, method)]
    if not np.array_equal(backend.run(pixels, plans), NumpyBackend().run(pixels, plans)):
        raise WrongPixelsError(f"its pixels differ from the reference for {method}, at full HD")
    seconds = []
    for _ in range(5):
        start = perf_counter()
        backend.run(pixels, plans)
        seconds.append(perf_counter() - start)
    return statistics.median(seconds) * 1000
