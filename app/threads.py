"""Finds out whether threads can start, and lets a thread call the event loop."""

import asyncio
import threading
from collections.abc import Callable
from contextlib import suppress


def can_start(count: int = 1) -> bool:
    """Return whether this many further threads can exist at once."""
    is_done = threading.Event()
    try:
        for _ in range(count):
            threading.Thread(target=is_done.wait, daemon=True).start()
    except RuntimeError:
        return False
    finally:
        is_done.set()
    return True


def is_start_failure(error: Exception) -> bool:
    """Python has no class for this error, which any library that uses a thread may pass on."""
    return isinstance(error, RuntimeError) and "can't start new thread" in str(error)


def call_on(loop: asyncio.AbstractEventLoop, function: Callable[..., None], *args: object) -> None:
    with suppress(RuntimeError):  # Work can outlive the loop when the process exits.
        loop.call_soon_threadsafe(function, *args)
