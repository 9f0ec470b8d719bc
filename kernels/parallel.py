"""Lets a job borrow idle cores for its independent pieces of work.

A job always works on its own pieces, so it never waits for a core. A borrowed thread takes one
piece at a time, and ends as soon as its core is needed. No result may depend on the thread count.
"""

import ctypes
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from functools import partial
from math import ceil
from typing import Any, Generic, TypeVar

from kernels.bands import bands

T = TypeVar("T")
R = TypeVar("R")

THREAD_BYTES = 16 << 20
"""The most memory that a borrowed thread holds, including its unread results."""

_RESULTS_PER_THREAD = 2
_NO_MORE: Any = object()
_current = threading.local()
_current_cpu: Callable[[], int] = getattr(ctypes.PyDLL(None), "sched_getcpu", lambda: -1)


class IdleCores:
    """Counts the cores that a process's jobs have borrowed."""

    def __init__(self, idle: Callable[[], int], threads_per_job: int) -> None:
        """`idle` returns the number of cores that have no job of their own."""
        self.threads_per_job = threads_per_job
        self._idle, self._lent, self._lock = idle, 0, threading.Lock()

    @property
    def spare(self) -> int:
        """The count is negative while a borrowed core is wanted back."""
        return self._idle() - self._lent

    def borrow(self, wanted: int) -> int:
        """Return how many of the wanted cores the caller gets."""
        with self._lock:
            count = max(0, min(wanted, self.spare))
            self._lent += count
        return count

    def give_back(self, count: int) -> None:
        with self._lock:
            self._lent -= count


class _ReservedCores(IdleCores):
    def __init__(self, threads: int) -> None:
        super().__init__(lambda: threads - 1, threads)


_NO_CORES = _ReservedCores(1)


@contextmanager
def borrowing_from(cores: IdleCores) -> Iterator[None]:
    """Let the work on this thread borrow from `cores`."""
    outer, _current.cores = _cores(), cores
    try:
        yield
    finally:
        _current.cores = outer


@contextmanager
def with_threads(count: int) -> Iterator[None]:
    """Let the work on this thread use that many threads, including its own."""
    with borrowing_from(_ReservedCores(count)):
        yield


@contextmanager
def reserving(max_threads: int) -> Iterator[None]:
    """Hold idle cores for a codec or a helper, which cannot return them piece by piece."""
    cores = _cores()
    count = cores.borrow(min(max_threads, cores.threads_per_job) - 1)
    try:
        with with_threads(1 + count):
            yield
    finally:
        cores.give_back(count)


def available_threads() -> int:
    """Return how many threads the calling job could use now, including its own."""
    cores = _cores()
    return max(1, min(1 + cores.spare, cores.threads_per_job))


def reserved_threads() -> int:
    """Return how many threads the calling job holds within `reserving`, and 1 outside it."""
    cores = _cores()
    return cores.threads_per_job if isinstance(cores, _ReservedCores) else 1


def piece_count(size: int, min_piece: int, max_piece: int) -> int:
    """Return into how many pieces to cut work of this size, so that threads get equal shares."""
    threads = min(available_threads(), size // min_piece)
    if threads <= 1:
        return 1
    return threads * ceil(size / (threads * max_piece))


def map_pieces(function: Callable[[T], R], pieces: Iterable[T]) -> Iterator[R]:
    """Work like `map`, but with the idle cores. Pieces start in order.

    `pieces` is advanced by one thread at a time, so a serial generator overlaps with its consumer.
    """
    if available_threads() == 1:
        return map(function, pieces)
    return _Batch(function, iter(pieces), _cores()).results()


def for_bands(
    function: Callable[[slice], None], shape: Sequence[int], min_pixels: int, max_pixels: int
) -> None:
    """Call a function on each band of an image's rows, with the idle cores."""
    height, width = shape[:2]
    count = max(piece_count(height * width, min_pixels, max_pixels), height * width // max_pixels)
    list(map_pieces(function, bands(1, height, ceil(height / count))))


def _cores() -> IdleCores:
    return getattr(_current, "cores", _NO_CORES)


def _avoid_cpu(cpu: int) -> None:
    """Move this thread off a CPU. In a VM, Linux often leaves a new thread on its parent's CPU."""
    with suppress(AttributeError, OSError):
        os.sched_setaffinity(0, os.sched_getaffinity(0) - {cpu})


class _Batch(Generic[T, R]):
    """The pieces of one `map_pieces`, and the threads that work on them."""

    def __init__(self, function: Callable[[T], R], pieces: Iterator[T], cores: IdleCores) -> None:
        self._function, self._pieces, self._cores = function, pieces, cores
        self._results: deque[Future[R]] = deque()
        self._borrowed = 0
        self._is_advancing = self._is_exhausted = False
        self._changed = threading.Condition()

    def results(self) -> Iterator[R]:
        try:
            while True:
                self._borrow_a_thread()
                with self._changed:
                    self._changed.wait_for(lambda: self._is_ready() or self._has_room())
                    if self._is_exhausted and not self._results:
                        return
                    if self._is_ready():
                        result = self._results.popleft()
                    else:
                        result, self._is_advancing = None, True
                if result is None:
                    self._run_next_piece()
                else:
                    yield result.result()
        finally:
            result = None  # An error's traceback would otherwise hold itself through this frame.
            with self._changed:
                self._is_exhausted = True
                # No piece may go on using the job's memory after the job has ended.
                self._changed.wait_for(lambda: not self._borrowed)
                self._results.clear()

    def _is_ready(self) -> bool:
        return self._results[0].done() if self._results else self._is_exhausted

    def _has_room(self) -> bool:
        is_full = len(self._results) >= _RESULTS_PER_THREAD * (1 + self._borrowed)
        return not (self._is_advancing or self._is_exhausted or is_full)

    def _borrow_a_thread(self) -> None:
        with self._changed:
            wants_one = self._has_room() and 1 + self._borrowed < self._cores.threads_per_job
            if not (wants_one and self._cores.borrow(1)):
                return
            self._borrowed += 1
        try:
            assist = partial(self._assist, _current_cpu())
            threading.Thread(target=assist, name="fourtap-borrowed", daemon=True).start()
        except RuntimeError:
            self._return_a_thread()

    def _return_a_thread(self) -> None:
        with self._changed:
            self._borrowed -= 1
            self._cores.give_back(1)
            self._changed.notify_all()

    def _assist(self, starter_cpu: int) -> None:
        try:
            _avoid_cpu(starter_cpu)
            self._borrow_a_thread()
            while self._cores.spare >= 0:
                with self._changed:
                    self._changed.wait_for(lambda: not self._is_advancing)
                    if not self._has_room():
                        return
                    self._is_advancing = True
                self._run_next_piece()
        finally:
            self._return_a_thread()

    def _run_next_piece(self) -> None:
        """Take a piece and run it. The caller has set `_is_advancing`, to own the iterator."""
        result: Future[R] = Future()
        piece = _NO_MORE
        try:
            piece = next(self._pieces, _NO_MORE)
        except Exception as error:
            result.set_exception(error)
        finally:
            with self._changed:
                if piece is _NO_MORE:
                    self._is_exhausted = True
                # An error of the iterator reaches the consumer in its place among the results.
                if piece is not _NO_MORE or result.done():
                    self._results.append(result)
                self._is_advancing = False
                self._changed.notify_all()
        if piece is not _NO_MORE:
            try:
                result.set_result(self._function(piece))
            except Exception as error:
                result.set_exception(error)
            with self._changed:
                self._changed.notify_all()
        del result  # An error's traceback would otherwise hold itself through this frame.
