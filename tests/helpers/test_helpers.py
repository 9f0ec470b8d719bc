"""The helper processes by themselves."""

import errno
import os
import resource
import signal
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import psutil
import pytest

from app.errors import DamagedImageError, FourtapError, OutOfMemoryError, SettingsError
from app.helpers import template_main
from app.helpers.config import HelperConfig
from app.helpers.helper_runner import HelperRunner
from app.helpers.pool import HelperPool
from app.helpers.template import Template
from app.imaging.loading import decoding
from app.imaging.loading.input_file import InputFile, identify
from app.imaging.pipeline import produce
from app.settings import Settings
from app.startup import check_helpers
from harness.synthetic import photo_like, saved
from harness.tools import need_corpus
from tests.support import in_helpers
from tests.support.cases import noise
from tests.support.convert import file_of, options_of, pipeline
from tests.support.marks import slow
from tests.support.samples import KINDS, sample
from tests.support.service import has_ended, wait_until

MB = 1 << 20


@pytest.mark.parametrize("shape", [(1, 1, 1), (301, 203, 3), slow((5000, 4000, 4))])
def test_arrays_and_bytes_cross_both_ways(runner, shape):
    assert (runner.call(200 * MB, in_helpers.filled, shape, 7) == 7).all()
    pixels = noise(*shape)[::-1]
    assert np.array_equal(runner.call(200 * MB, np.invert, pixels), ~pixels)
    assert runner.call(400 * MB, bytes.swapcase, pixels.tobytes()) == pixels.tobytes().swapcase()


def test_a_function_gets_no_more_memory_than_its_memory_limit(runner):
    runner.call(200 * MB, np.ones, 50 * MB, np.uint8)
    with pytest.raises(MemoryError):
        runner.call(10 * MB, in_helpers.allocate, 40 * MB)
    assert len(runner.call(90 * MB, np.ones, 40 * MB, np.uint8)) == 40 * MB


def test_a_gap_in_the_heap_adds_nothing_to_a_memory_limit(runner):
    runner.call(400 * MB, in_helpers.leave_a_gap, 30 * MB)
    for _ in range(2):
        assert not runner.call(5 * MB, in_helpers.succeeds, in_helpers.allocate, 20 * MB)
    assert len(runner.call(90 * MB, np.ones, 20 * MB, np.uint8)) == 20 * MB


def test_a_large_file_is_not_held_to_the_memory_limit_of_the_call_before(runner):
    runner.call(MB, os.getpid)
    assert runner.call(300 * MB, len, bytes(140 * MB)) == 140 * MB


def test_memory_limits_hold_where_mappings_lie_below_the_heap():
    """Linux lays a process out so under an unlimited stack, which NVRTC asks for."""
    usual = resource.getrlimit(resource.RLIMIT_STACK)
    resource.setrlimit(resource.RLIMIT_STACK, (usual[1], usual[1]))
    try:
        with closing(HelperPool(HelperConfig(1 << 30, "auto", [in_helpers.__name__]))) as helpers:
            runner = HelperRunner(helpers)
            runner.call(400 * MB, in_helpers.leave_a_gap, 30 * MB)
            runner.call(MB, os.getpid)
            assert runner.call(300 * MB, len, bytes(140 * MB)) == 140 * MB
            runner.release()
    finally:
        resource.setrlimit(resource.RLIMIT_STACK, usual)


def test_a_stream_is_held_to_its_memory_limit_at_every_item(runner):
    items = runner.stream(20 * MB, map, in_helpers.allocate, [5, 60 * MB])
    assert next(items) == 5
    with pytest.raises(MemoryError):
        next(items)


def test_a_refusal_keeps_its_type_and_words(runner):
    with pytest.raises(DamagedImageError, match=r"^The GIF file is damaged or truncated: it holds"):
        runner.call(MB, decoding.probe, identify(sample("gif")[:16]))


def test_a_stream_carries_on_when_its_helper_is_killed_from_outside(runner):
    seen, processes = [], set()
    for pixels, process in runner.stream(MB, in_helpers.levels, 5):
        seen.append(int(pixels[-1, -1]))
        processes.add(process)
        if len(seen) == 2:
            os.kill(process, signal.SIGKILL)
    assert (seen, len(processes)) == ([0, 1, 2, 3, 4], 2)


def test_idle_helpers_retire_but_for_one_spare_which_yields_to_the_budget(helpers, spare):
    older, newer = helpers.take(), helpers.take()
    helpers.give_back(older)
    helpers.give_back(newer)
    helpers.retire(idle_seconds=999)
    assert helpers.idle_bytes > 2 * MB
    helpers.retire(idle_seconds=0)
    wait_until(lambda: not psutil.pid_exists(older.pid))
    assert (helpers.count, newer.has_ended) == (1, False)
    spare[0] = MB
    helpers.retire(idle_seconds=999)
    helpers.keep_one_spare()
    spare[0] = 1 << 30
    wait_until(lambda: not psutil.pid_exists(newer.pid))
    assert helpers.count == 0


@pytest.mark.parametrize(("reuse", "count"), [(True, 1), (False, 3)])
def test_each_request_gets_a_new_fork_of_one_template_without_reuse(reuse, count):
    with closing(HelperPool(HelperConfig(1 << 30, reuse=reuse))) as helpers:
        parents = {}
        for _ in range(3):
            own = HelperRunner(helpers)
            process = psutil.Process(own.call(MB, os.getpid))
            parents[process.pid] = process.parent()
            own.release()
        (template,) = set(parents.values())
        assert (len(parents), template.ppid(), template.num_threads()) == (count, os.getpid(), 1)
    assert not template.is_running()


def test_a_helper_inherits_no_descriptor_of_the_template_or_of_another_helper(helpers):
    first, second = helpers.take(), helpers.take()
    template = psutil.Process(first.pid).ppid()

    def descriptors(pid):
        paths = Path(f"/proc/{pid}/fd").iterdir()
        return {(path.stat().st_dev, path.stat().st_ino) for path in paths if int(path.name) > 2}

    assert descriptors(second.pid)
    assert not descriptors(second.pid) & (descriptors(first.pid) | descriptors(template))
    helpers.give_back(first)
    helpers.give_back(second)


def test_a_template_that_dies_is_replaced_and_leaves_no_helper(runner):
    before = psutil.Process(runner.call(MB, os.getpid))
    template = before.parent()
    runner.release()
    template.kill()
    wait_until(lambda: has_ended(template))
    assert psutil.Process(runner.call(MB, os.getpid)).ppid() != template.pid
    wait_until(lambda: has_ended(before))


def test_cpu_time_is_counted_from_the_start_of_each_request(runner):
    runner.call(MB, in_helpers.spin, 0.2)
    assert runner.cpu_seconds() >= 0.2
    runner.release()
    runner.call(MB, time.sleep, 0.3)
    assert runner.cpu_seconds() < 0.2


def through_a_helper(runner, data, **parameters):
    """Whether it is plain or not."""
    spec = pipeline().prepare(
        InputFile(data, identify(data).format.name, may_open_in_process=False),
        options_of(**parameters),
        runner,
    )
    return b"".join(produce(pipeline().job(spec, runner)))


@pytest.mark.parametrize("kind", KINDS)
def test_a_confined_helper_gives_the_same_file(runner, kind):
    for format in ("png", "webp", "gif", "avif" if "avif" in kind else "jpeg"):
        options = {"width": 30, "format": format, "metadata": "copyright", "palette": 9}
        options["animated"] = format in ("png", "webp", "gif")
        assert through_a_helper(runner, sample(kind), **options) == file_of(sample(kind), **options)


@pytest.mark.slow
def test_every_readable_file_of_the_corpus_is_the_same_through_a_helper(runner):
    compared = 0
    for path in need_corpus().glob("[wrf]*/*.*"):
        options = {"width": 99, "metadata": "copyright", "animated": True}
        try:
            expected = file_of(path.read_bytes(), **options)
        except FourtapError:
            continue
        assert through_a_helper(runner, path.read_bytes(), **options) == expected, path.name
        runner.release()
        compared += 1
    assert compared > 100


def test_a_call_between_a_streams_items_disturbs_neither(runner):
    for level, (pixels, _) in enumerate(runner.stream(MB, in_helpers.levels, 3)):
        assert (runner.call(MB, np.invert, np.zeros((300, 300), np.uint8)) == 255).all()
        assert (pixels == level).all()
    assert level == 2


def test_a_helper_that_failed_to_decode_sees_no_other_file(runner):
    before = runner.call(MB, os.getpid)
    with pytest.raises(DamagedImageError):
        through_a_helper(runner, sample("gif")[:-20])
    assert not psutil.pid_exists(before)
    assert runner.call(MB, os.getpid) != before


def test_a_template_that_is_ended_as_it_starts_blames_no_file(monkeypatch):
    start, started = Template.__init__, []

    def interrupted(template, config):
        start(template, config)
        started.append(template.pid)
        if len(started) != 2:
            os.kill(template.pid, signal.SIGKILL)
            wait_until(lambda: not template.is_alive)

    monkeypatch.setattr(Template, "__init__", interrupted)
    with closing(HelperPool(HelperConfig(1 << 30))) as helpers:
        first = HelperRunner(helpers)
        assert psutil.Process(first.call(MB, os.getpid)).ppid() == started[1]
        first.release()
    with (
        closing(HelperPool(HelperConfig(1 << 30))) as helpers,
        pytest.raises(OutOfMemoryError, match="No helper could start"),
    ):
        HelperRunner(helpers).call(MB, os.getpid)


@pytest.mark.parametrize("format", ["AVIF", "WEBP"])
def test_codecs_start_no_threads(runner, format):
    file = saved(photo_like(640, 480), format)
    helper = runner.call(500 * MB, in_helpers.threads_after_decoding, file)
    assert psutil.Process(helper).num_threads() == 1


@pytest.mark.parametrize(("module", "count"), [("os", 0), ("tests.support.no_memory_limit", 1)])
def test_start_up_warns_if_the_memory_limit_does_not_hold(module, count):
    warnings = []
    with closing(HelperPool(HelperConfig(1 << 30, "off", [module]))) as helpers:
        check_helpers(Settings(sandbox="off"), helpers, warnings.append)
    assert ["RLIMIT_DATA" in warning for warning in warnings] == [True] * count


def test_a_helper_that_cannot_start_is_not_blamed_on_seccomp(monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOMEM, "Cannot allocate memory")

    monkeypatch.setattr(Template, "fork", refuse)
    warnings = []
    with closing(HelperPool(HelperConfig(1 << 30))) as helpers:
        check_helpers(Settings(), helpers, warnings.append)
        with pytest.raises(SettingsError, match="Cannot allocate memory"):
            check_helpers(Settings(sandbox="required"), helpers, warnings.append)
    assert [("Cannot allocate" in each, "seccomp" in each) for each in warnings] == [(True, False)]


def test_a_fork_closes_only_the_descriptors_that_are_open():
    listed = set(template_main._open_descriptors())
    assert len(listed) - psutil.Process().num_fds() in (0, 1)
    assert {0, 1, 2} <= listed


def test_an_idle_helper_keeps_neither_the_pages_nor_the_mapping_of_a_large_request(helpers, runner):
    process = psutil.Process(runner.call(MB, os.getpid))
    before = process.memory_info().vms
    assert runner.call(900 * MB, in_helpers.filled, (300 * MB,), 7)[-1] == 7
    runner.release()
    assert helpers.idle_bytes < 100 * MB * helpers.count
    wait_until(lambda: process.memory_info().vms < before + 100 * MB)
