"""A real server whose work the test controls, so that no test depends on how long work takes.

Decoding a HELD image waits until the gate opens. Encoding fails for the sizes named below.
"""

import ctypes
import os
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import uvicorn

from app.api import service
from app.cli import main
from app.helpers.template import Template
from app.imaging.loading.input_image import InputImage, blaming_helper_failures_on
from app.imaging.planning.spec import JobSpec
from harness.server import serving
from harness.synthetic import saved
from kernels.png import rows
from tests.support import in_helpers
from tests.support.pictures import quadrants
from tests.support.service import wait_until

HELD = saved(quadrants(13, 13), "PNG")
STUCK_IN_A_HELPER, CRASHES_A_HELPER = (saved(quadrants(side, side), "PNG") for side in (14, 15))
SLOW_BUT_FINITE = saved(quadrants(17, 17), "PNG")
FAILS_AT_ONCE, FAILS_HALF_WAY = 77, 1777
"""Output widths."""


class Gate:
    def __init__(self, folder):
        self.folder = folder
        self._opened, self._arrivals = Path(folder, "opened"), Path(folder, "arrivals")
        self._arrivals.touch()

    @property
    def arrivals(self):
        return self._arrivals.stat().st_size

    def await_arrivals(self, count):
        wait_until(lambda: self.arrivals == count)

    def open(self):
        self._opened.touch()

    @contextmanager
    def exhausted(self):
        """No thread or process can start. A real limit would not bind root."""
        Path(self.folder, "exhausted").touch()
        yield
        Path(self.folder, "exhausted").unlink()

    def unless_exhausted(self, function, error):
        def guarded(*arguments):
            if Path(self.folder, "exhausted").exists():
                raise error()
            return function(*arguments)

        return guarded

    def note_arrival(self):
        with self._arrivals.open("a") as file:
            file.write(".")

    def pass_through(self):
        self.note_arrival()
        while not self._opened.exists():
            time.sleep(0.01)


@contextmanager
def gated(command="serve", **settings):
    """`command` is `serve`, or `uvicorn` for that server's own protocol."""
    with (
        tempfile.TemporaryDirectory() as folder,
        serving((sys.executable, "-m", __name__, command), gate=folder, **settings) as server,
    ):
        gate = Gate(folder)
        try:
            yield server, gate
        finally:
            gate.open()


def _interfere(gate):
    read, filter_rows, recipe = InputImage.read, rows.filter_rows, service.helper_config

    def held_read(original, need, runner, host):
        if original.header.size == (13, 13):
            gate.pass_through()
        elif original.header.size == (14, 14):
            for _ in runner.stream(1 << 20, in_helpers.stuck_in_c):
                gate.note_arrival()
        elif original.header.size == (15, 15):
            with blaming_helper_failures_on("png", runner):
                runner.call(1 << 20, ctypes.string_at, 0)
        elif original.header.size == (17, 17):
            runner.call(1 << 20, in_helpers.spin, 2.5)
        return read(original, need, runner, host)

    def recipe_with_ours(*arguments):
        usual = recipe(*arguments)
        return usual._replace(modules=[*usual.modules, in_helpers.__name__])

    def failing_filter(pixels, top, bottom, choice):
        width = pixels.shape[1]
        is_last_band = top > 0 and bottom == len(pixels)  # the sample is filtered whole
        if width == FAILS_AT_ONCE or (width == FAILS_HALF_WAY and is_last_band):
            raise ZeroDivisionError("planted")
        return filter_rows(pixels, top, bottom, choice)

    def no_thread():
        return RuntimeError("can't start new thread")

    InputImage.read, rows.filter_rows = held_read, failing_filter
    service.helper_config = recipe_with_ours
    threading.Thread.start = gate.unless_exhausted(threading.Thread.start, no_thread)
    subprocess._fork_exec = gate.unless_exhausted(subprocess._fork_exec, BlockingIOError)
    Template.fork = gate.unless_exhausted(Template.fork, BlockingIOError)
    JobSpec.is_tiny = False  # or holding one would hold the event loop


if __name__ in ("__main__", "__mp_main__"):  # the latter is a worker process
    _interfere(Gate(os.environ["FOURTAP_GATE"]))
if __name__ == "__main__":
    sys.exit(uvicorn.main(["app.main:app", *sys.argv[2:]]) if sys.argv[1] == "uvicorn" else main())
