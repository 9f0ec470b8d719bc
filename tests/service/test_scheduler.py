"""Rules of the scheduler that a real server would show only in its timing."""

import asyncio
import threading
from concurrent.futures import Future

import pytest

from app.errors import DamagedImageError
from app.helpers.config import HelperConfig
from app.scheduling import scheduler as module
from app.scheduling.scheduler import Scheduler
from kernels import parallel

pytestmark = pytest.mark.anyio


@pytest.fixture
def scheduler():
    running = Scheduler(1, 4, HelperConfig(1 << 30), print, print)
    yield running
    running.shut_down()


@pytest.fixture
def keep_busy(scheduler):
    done = threading.Event()
    yield lambda: scheduler.workers.submit(done.wait)
    done.set()


async def refuse(scheduler, spends_a_helper):
    ticket = scheduler.admit()

    def read():
        if spends_a_helper:
            ticket.runner.distrust()
        raise DamagedImageError("webp", "it is cut short")

    ticket.start_clock(60)
    await scheduler.read_header(ticket, read)


@pytest.mark.parametrize(("is_busy", "spends_a_helper"), [(False, True), (True, False)])
async def test_most_refusals_are_not_held_back(
    scheduler, keep_busy, is_busy, spends_a_helper, monkeypatch
):
    monkeypatch.setattr(module, "_RESEND_DELAY_SECONDS", 3600)
    if is_busy:
        keep_busy()
    with pytest.raises(DamagedImageError):
        await asyncio.wait_for(refuse(scheduler, spends_a_helper), 30)


async def test_on_a_busy_server_a_refusal_that_cost_a_fork_waits_outside_the_queue(
    scheduler, keep_busy, monkeypatch
):
    monkeypatch.setattr(module, "_RESEND_DELAY_SECONDS", 3600)
    keep_busy()
    refusal = asyncio.create_task(refuse(scheduler, spends_a_helper=True))
    async with asyncio.timeout(30):
        while not scheduler.admitted or scheduler.slots.taken:
            await asyncio.sleep(0.01)
    assert not refusal.done()
    refusal.cancel()


async def test_a_request_that_is_still_arriving_keeps_a_core_from_being_borrowed():
    scheduler = Scheduler(4, 4, HelperConfig(1 << 30), print, print, cores=4, threads_per_request=8)
    ticket = scheduler.admit()
    ticket.start_clock(60)

    async def threads():
        return await scheduler.read_header(ticket, parallel.available_threads)

    assert await threads() == 4
    uploading = scheduler.admit()
    assert await threads() == 3
    scheduler.close(uploading)
    assert await threads() == 4
    scheduler.shut_down()


@pytest.mark.parametrize(("seconds_left", "has_left"), [(0.001, False), (5, True)])
async def test_a_timer_that_fires_early_is_not_taken_for_a_client_that_left(
    scheduler, seconds_left, has_left, monkeypatch
):
    ticket, kills = scheduler.admit(), []
    ticket.work, ticket.deadline = Future(), 100 + seconds_left
    ticket.work.set_running_or_notify_cancel()
    monkeypatch.setattr(module, "monotonic", lambda: 100)
    monkeypatch.setattr(ticket.runner, "kill", lambda _, reason: kills.append(reason))
    scheduler.close(ticket)
    assert kills == ["client_gone"] * has_left
