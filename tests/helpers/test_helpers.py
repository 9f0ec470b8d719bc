"""The helper processes by themselves."""

import os
import signal

import numpy as np
import psutil
import pytest

from app.errors import DamagedImageError
from app.helpers.pool import Helpers, Session
from app.imaging import readers
from tests.support import in_helpers
from tests.support.cases import noise
from tests.support.convert import file_of, options_of, pipeline
from tests.support.pictures import photo_like, saved
from tests.support.samples import KINDS, sample
from tests.support.service import wait_until
from tests.support.tools import need_corpus

MB = 1 << 20


@pytest.fixture(scope="module")
def spare():
    return [1 << 30]


@pytest.fixture(scope="module")
def helpers(spare):
    pool = Helpers(2, 1 << 30, lambda: spare[0], lambda _: None)
    yield pool
    pool.close()


@pytest.fixture
def session(helpers):
    running = Session(helpers)
    yield running
    running.release()


@pytest.mark.parametrize("shape", [(1, 1, 1), (301, 203, 3), (5000, 4000, 4)])
def test_arrays_and_bytes_cross_both_ways(session, shape):
    assert (session.call(MB, in_helpers.filled, shape, 7) == 7).all()
    pixels = noise(*shape)[::-1]
    assert np.array_equal(session.call(200 * MB, np.invert, pixels), ~pixels)
    assert session.call(400 * MB, bytes.swapcase, pixels.tobytes()) == pixels.tobytes().swapcase()


def test_a_function_gets_no_more_memory_than_its_allowance(session):
    session.call(200 * MB, np.ones, 50 * MB, np.uint8)
    with pytest.raises(MemoryError):
        session.call(10 * MB, np.ones, 40 * MB, np.uint8)
    assert len(session.call(90 * MB, np.ones, 40 * MB, np.uint8)) == 40 * MB


def test_a_gap_in_the_heap_adds_nothing_to_an_allowance(session):
    session.call(400 * MB, in_helpers.leave_a_gap, 30 * MB)
    for _ in range(2):
        with pytest.raises(MemoryError):
            session.call(5 * MB, np.ones, 20 * MB, np.uint8)
    assert len(session.call(90 * MB, np.ones, 20 * MB, np.uint8)) == 20 * MB


def test_a_large_file_is_not_held_to_the_allowance_of_the_call_before(session):
    session.call(MB, os.getpid)
    assert session.call(300 * MB, len, bytes(140 * MB)) == 140 * MB


def test_a_stream_is_held_to_its_allowance_at_every_item(session):
    items = session.stream(20 * MB, map, bytearray, [5, 60 * MB])
    assert next(items) == bytes(5)
    with pytest.raises(MemoryError):
        next(items)


def test_a_refusal_keeps_its_type_and_words(session):
    with pytest.raises(DamagedImageError, match=r"^The GIF file is damaged or truncated: it holds"):
        readers.probe(sample("gif")[:16], session)


def test_a_stream_carries_on_when_its_helper_is_killed_from_outside(session):
    seen, processes = [], set()
    for pixels, process in session.stream(MB, in_helpers.levels, 5):
        seen.append(int(pixels[-1, -1]))
        processes.add(process)
        if len(seen) == 2:
            os.kill(process, signal.SIGKILL)
    assert (seen, len(processes)) == ([0, 1, 2, 3, 4], 2)


@pytest.mark.parametrize("cause", ["idleness", "the budget"])
def test_an_idle_helper_is_retired(helpers, session, spare, cause):
    process = session.call(MB, os.getpid)
    session.release()
    helpers.retire(idle_seconds=999)
    assert helpers.idle_bytes > MB
    spare[0] = MB if cause == "the budget" else 1 << 30
    helpers.retire(idle_seconds=0 if cause == "idleness" else 999)
    spare[0] = 1 << 30
    wait_until(lambda: not psutil.pid_exists(process))


@pytest.mark.parametrize("kind", KINDS)
def test_a_helper_gives_the_same_file(session, kind):
    options = {"width": 30, "format": "avif" if "avif" in kind else "webp"}
    made = b"".join(pipeline().convert(sample(kind), options_of(**options), session))
    assert made == file_of(sample(kind), **options)


def test_every_readable_file_of_the_corpus_fits_its_allowance(session):
    read = 0
    for path in (need_corpus() / "wild").glob("*__*"):
        try:
            source = readers.probe(path.read_bytes())
        except readers.FourtapError:
            continue
        if source.needs_helper:
            read += readers.decode(readers.probe(source.data, session), session).pixels.size > 0
    assert read > 30


@pytest.mark.parametrize("format", ["AVIF", "WEBP"])
def test_codecs_start_no_threads(session, format):
    source = readers.probe(saved(photo_like(640, 480), format))
    assert session.call(500 * MB, in_helpers.threads_while_decoding, source) == 1
