"""The helper processes by themselves."""

import os
import resource
import signal
from contextlib import closing

import numpy as np
import psutil
import pytest

from app.errors import DamagedImageError, FourtapError, OutOfMemoryError
from app.helpers.pool import Helpers
from app.helpers.process import Helper, Recipe
from app.helpers.session import Session
from app.imaging import readers
from app.imaging.pipeline import produce
from tests.support import in_helpers
from tests.support.cases import noise
from tests.support.convert import file_of, options_of, pipeline
from tests.support.pictures import photo_like, saved
from tests.support.samples import KINDS, sample
from tests.support.service import wait_until
from tests.support.tools import need_corpus

MB = 1 << 20


@pytest.mark.parametrize("shape", [(1, 1, 1), (301, 203, 3), (5000, 4000, 4)])
def test_arrays_and_bytes_cross_both_ways(session, shape):
    assert (session.call(200 * MB, in_helpers.filled, shape, 7) == 7).all()
    pixels = noise(*shape)[::-1]
    assert np.array_equal(session.call(200 * MB, np.invert, pixels), ~pixels)
    assert session.call(400 * MB, bytes.swapcase, pixels.tobytes()) == pixels.tobytes().swapcase()


def test_a_function_gets_no_more_memory_than_its_allowance(session):
    session.call(200 * MB, np.ones, 50 * MB, np.uint8)
    with pytest.raises(MemoryError):
        session.call(10 * MB, in_helpers.allocate, 40 * MB)
    assert len(session.call(90 * MB, np.ones, 40 * MB, np.uint8)) == 40 * MB


def test_a_gap_in_the_heap_adds_nothing_to_an_allowance(session):
    session.call(400 * MB, in_helpers.leave_a_gap, 30 * MB)
    for _ in range(2):
        assert not session.call(5 * MB, in_helpers.succeeds, in_helpers.allocate, 20 * MB)
    assert len(session.call(90 * MB, np.ones, 20 * MB, np.uint8)) == 20 * MB


def test_a_large_file_is_not_held_to_the_allowance_of_the_call_before(session):
    session.call(MB, os.getpid)
    assert session.call(300 * MB, len, bytes(140 * MB)) == 140 * MB


def test_allowances_hold_where_mappings_lie_below_the_heap():
    """Linux lays a process out so under an unlimited stack, which NVRTC asks for."""
    usual = resource.getrlimit(resource.RLIMIT_STACK)
    resource.setrlimit(resource.RLIMIT_STACK, (usual[1], usual[1]))
    try:
        with closing(Helpers(1, Recipe(1 << 30, "auto", [in_helpers.__name__]))) as helpers:
            session = Session(helpers)
            session.call(400 * MB, in_helpers.leave_a_gap, 30 * MB)
            session.call(MB, os.getpid)
            assert session.call(300 * MB, len, bytes(140 * MB)) == 140 * MB
            session.release()
    finally:
        resource.setrlimit(resource.RLIMIT_STACK, usual)


def test_a_stream_is_held_to_its_allowance_at_every_item(session):
    items = session.stream(20 * MB, map, in_helpers.allocate, [5, 60 * MB])
    assert next(items) == 5
    with pytest.raises(MemoryError):
        next(items)


def test_a_refusal_keeps_its_type_and_words(session):
    with pytest.raises(DamagedImageError, match=r"^The GIF file is damaged or truncated: it holds"):
        session.call(MB, readers.probe, sample("gif")[:16])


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


def through_a_helper(session, data, **parameters):
    """Whether it is plain or not."""
    task = pipeline().prepare(data, options_of(**parameters), session, is_plain=False)
    return b"".join(produce(pipeline().job(task, session)))


@pytest.mark.parametrize("kind", KINDS)
def test_a_confined_helper_gives_the_same_file(session, kind):
    for format in ("png", "webp", "gif", "avif" if "avif" in kind else "jpeg"):
        options = {"width": 30, "format": format, "metadata": "copyright", "palette": 9}
        options["animated"] = format in ("png", "webp", "gif")
        assert through_a_helper(session, sample(kind), **options) == file_of(
            sample(kind), **options
        )


@pytest.mark.slow
def test_every_readable_file_of_the_corpus_is_the_same_through_a_helper(session):
    compared = 0
    for path in need_corpus().glob("[wrf]*/*.*"):
        options = {"width": 99, "metadata": "copyright", "animated": True}
        try:
            expected = file_of(path.read_bytes(), **options)
        except FourtapError:
            continue
        assert through_a_helper(session, path.read_bytes(), **options) == expected, path.name
        session.release()
        compared += 1
    assert compared > 100


def test_a_call_between_a_streams_items_disturbs_neither(session):
    for level, (pixels, _) in enumerate(session.stream(MB, in_helpers.levels, 3)):
        assert (session.call(MB, np.invert, np.zeros((300, 300), np.uint8)) == 255).all()
        assert (pixels == level).all()
    assert level == 2


def test_a_helper_that_failed_to_decode_sees_no_other_file(session):
    before = session.call(MB, os.getpid)
    with pytest.raises(DamagedImageError):
        through_a_helper(session, sample("gif")[:-20])
    assert not psutil.pid_exists(before)
    assert session.call(MB, os.getpid) != before


def test_a_helper_that_is_ended_as_it_starts_blames_no_file(monkeypatch):
    start, started = Helper.__init__, []

    def interrupted(helper, recipe):
        start(helper, recipe)
        started.append(helper.pid)
        if len(started) != 2:
            os.kill(helper.pid, signal.SIGTERM)

    monkeypatch.setattr(Helper, "__init__", interrupted)
    with closing(Helpers(9, Recipe(1 << 30))) as helpers:
        first = Session(helpers)
        assert first.call(MB, os.getpid) == started[1]
        with pytest.raises(OutOfMemoryError, match="No helper could start"):
            Session(helpers).call(MB, os.getpid)
        first.release()


@pytest.mark.parametrize("format", ["AVIF", "WEBP"])
def test_codecs_start_no_threads(session, format):
    file = saved(photo_like(640, 480), format)
    helper = session.call(500 * MB, in_helpers.threads_after_decoding, file)
    assert psutil.Process(helper).num_threads() == 1
