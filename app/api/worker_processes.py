"""Numbers the service's processes, so that each takes its own GPU, and shares flags among them."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from prometheus_client.multiprocess import mark_process_dead

from app.api.metrics import SHARED_FOLDER


def claim_number() -> int:
    """Lock the lowest free number until this process exits, when its replacement takes it."""
    folder = os.environ.get(SHARED_FOLDER)
    if folder is None:
        return 0
    numbers = count()
    while True:
        number = next(numbers)
        descriptor = os.open(Path(folder, f"number-{number}"), os.O_RDWR | os.O_CREAT, 0o600)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(descriptor)
            continue
        predecessor = os.read(descriptor, 16).strip()
        if predecessor and int(predecessor) != os.getpid():
            mark_process_dead(int(predecessor))  # type: ignore[no-untyped-call]
        os.pwrite(descriptor, b"%16d" % os.getpid(), 0)
        return number


@contextmanager
def one_at_a_time() -> Iterator[None]:
    folder = os.environ.get(SHARED_FOLDER)
    with open(Path(folder, "turn") if folder else os.devnull, "w") as lock:
        if folder:
            fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def set_flag(name: str) -> None:
    """Set a flag that the other processes can see."""
    if folder := os.environ.get(SHARED_FOLDER):
        Path(folder, name).touch()


def has_flag(name: str) -> bool:
    return SHARED_FOLDER in os.environ and Path(os.environ[SHARED_FOLDER], name).exists()
