"""Rules of the scheduler that a real server would show only in its timing."""

import asyncio
import threading
from functools import partial

import pytest

from app.api.outbox import Outbox
from app.errors import BusyError, DamagedImageError, DeadlineError
from app.helpers.config import HelperConfig
from app.scheduling import scheduler as module
from app.scheduling.scheduler import Scheduler
from app.scheduling.ticket import Cost, Phase
from kernels import parallel

pytestmark = pytest.mark.anyio


@pytest.fixture
def scheduler():
    running = Scheduler(1, 4, 60, HelperConfig(1 << 30), print, print)
    yield running
    running.shut_down()


@pytest.fixture
def keep_busy(scheduler):
    done = threading.Event()
    yield lambda: scheduler.workers.submit(done.wait, Cost())
    done.set()


async def refuse(scheduler, spends_a_helper):
    ticket = scheduler.admit()

    def read():
        if spends_a_helper:
            ticket.runner.distrust()
        raise DamagedImageError("webp", "it is cut short")

    scheduler.move(ticket, Phase.PROBING)
    await scheduler.run(ticket, read, Cost())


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


async def test_a_job_that_overruns_is_counted_once_and_gives_up_its_worker(scheduler, monkeypatch):
    overruns, done = [], threading.Event()
    monkeypatch.setattr(scheduler, "_on_overrun", overruns.append)
    slow, ordinary = scheduler.admit(), scheduler.admit()
    monkeypatch.setattr(slow.runner, "cpu_seconds", lambda: 100)
    jobs = []
    for ticket, work in ((slow, done.wait), (ordinary, lambda: "answered")):
        scheduler.move(ticket, Phase.PROBING)
        scheduler.move(ticket, Phase.WAITING)
        jobs.append(asyncio.create_task(scheduler.run(ticket, work, Cost(is_small=False))))
    try:
        assert await asyncio.wait_for(jobs[1], 10) == "answered"
        scheduler._check()
        assert overruns == ["cpu"]
    finally:
        done.set()
        await jobs[0]


async def test_a_request_that_is_still_arriving_keeps_a_core_from_being_borrowed():
    scheduler = Scheduler(
        4, 4, 60, HelperConfig(1 << 30), print, print, cores=4, threads_per_request=8
    )
    ticket = scheduler.admit()
    scheduler.move(ticket, Phase.PROBING)

    async def threads():
        return await scheduler.run(ticket, parallel.available_threads, Cost())

    assert await threads() == 4
    uploading = scheduler.admit()
    assert await threads() == 3
    scheduler.close(uploading)
    assert await threads() == 4
    scheduler.shut_down()


@pytest.mark.parametrize("has_left", [False, True])
async def test_stopped_work_is_first_counted_under_its_real_cause(scheduler, has_left, monkeypatch):
    ticket, reasons, started, done = scheduler.admit(), [], threading.Event(), threading.Event()
    monkeypatch.setattr(ticket.runner, "kill", lambda _, reason: reasons.append(reason))
    scheduler.move(ticket, Phase.PROBING)
    work = asyncio.create_task(scheduler.run(ticket, lambda: (started.set(), done.wait()), Cost()))
    await asyncio.to_thread(started.wait, 30)
    if has_left:
        work.cancel()
    else:
        ticket._time_limit.reschedule(0)  # A timer may fire before the clock shows the deadline.
        with pytest.raises(DeadlineError):
            await work
    scheduler.close(ticket)
    assert reasons[0] == ("client_gone" if has_left else "timeout")
    assert scheduler.slots.taken == 1
    done.set()


async def test_a_displaced_link_needs_a_slot_again_once_it_has_its_image(scheduler):
    link = scheduler.admit(is_link=True)
    uploads = [scheduler.admit() for _ in range(5)]
    with pytest.raises(BusyError):
        scheduler.move(link, Phase.PROBING)
    for ticket in (link, *uploads):
        scheduler.close(ticket)
    assert scheduler.slots.taken == len(scheduler.tickets) == 0


async def test_after_its_work_a_ticket_holds_only_what_is_unsent(scheduler):
    ticket = scheduler.admit()
    await ticket.memory.grow_to(5000)
    scheduler.move(ticket, Phase.PROBING)
    scheduler.move(ticket, Phase.WAITING)
    outbox, pieces = Outbox(ticket), [None, bytes(100), bytes(20), bytes(3)]
    fill = partial(outbox.fill, lambda: iter(pieces))
    await (work := asyncio.create_task(scheduler.run(ticket, fill, Cost(1 << 20))))
    held = [scheduler.budget.used async for _ in outbox.stream(work)]
    assert (held, scheduler.budget.used, scheduler.slots.taken) == ([123, 23, 3], 0, 0)


async def test_work_that_starts_again_sends_no_piece_twice(scheduler):
    outbox = Outbox(scheduler.admit())
    for count in (2, 4):
        outbox.fill(partial(iter, [None, b"a", b"b", b"c"][:count]))
    work = asyncio.create_task(asyncio.sleep(0))
    assert [piece async for piece in outbox.stream(work)] == [b"a", b"b", b"c"]


async def test_a_small_job_in_a_helper_does_not_take_the_extra_worker_of_the_service(scheduler):
    done = threading.Event()
    costs = Cost(is_small=False), Cost(needs_helper=True), Cost(needs_helper=True), Cost(), Cost()
    jobs = [scheduler.workers.submit(done.wait, cost) for cost in costs]
    started = [job in scheduler.workers.running for job in jobs]
    done.set()
    assert started == [True, True, False, True, False]
