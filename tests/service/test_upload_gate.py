"""Large uploads and fetches take turns, so that they do not fill the budget between them."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from app.api.upload import read_original
from app.errors import DeadlineError
from app.helpers.config import HelperConfig
from app.scheduling import sender, upload_gate
from app.scheduling.scheduler import Scheduler
from app.scheduling.ticket import Phase
from app.settings import Settings
from harness.server import serving
from harness.synthetic import saved
from tests.support.cases import noise
from tests.support.service import ask

MIB = 1 << 20


@pytest.fixture
def clock(monkeypatch):
    time = SimpleNamespace(now=100.0)
    monkeypatch.setattr(sender, "monotonic", lambda: time.now)
    return time


@pytest.fixture
def scheduler(monkeypatch):
    monkeypatch.setattr(upload_gate, "_CHECK_INTERVAL_SECONDS", 0)
    running = Scheduler(1, 9, 30, HelperConfig(256 * MIB), print, lambda _: None)
    yield running
    running.shut_down()


class Upload:
    """An upload whose first bytes have arrived."""

    def __init__(self, scheduler, mebibytes, clock=None, first_byte_seconds=0):
        self.ticket = scheduler.admit()
        self.sender = self.ticket.sender
        self.sender.declared_bytes = mebibytes * MIB
        if clock:
            self.sender.start_waiting()
            clock.now += first_byte_seconds
            self.sender.stop_waiting(MIB)
        self.entry = asyncio.create_task(scheduler.upload_gate.enter(self.ticket))


async def entered(*senders):
    for _ in range(20):
        await asyncio.sleep(0)
    return [each.entry.done() for each in senders]


@pytest.mark.anyio
async def test_large_uploads_enter_in_order_and_small_ones_pass_them(scheduler):
    senders = [Upload(scheduler, size) for size in (30, 30, 100, 4, 0, 5)]
    assert await entered(*senders) == [True, True, False, True, True, False]
    scheduler.close(senders[0].ticket)
    assert await entered(senders[2], senders[5]) == [False, False]
    scheduler.close(senders[1].ticket)
    assert await entered(senders[2], senders[5]) == [True, False]


@pytest.mark.anyio
async def test_the_next_upload_overlaps_a_job_that_has_its_memory(scheduler):
    first, second = Upload(scheduler, 60), Upload(scheduler, 60)
    assert await entered(first, second) == [True, False]
    scheduler.move(first.ticket, Phase.WORKING)
    assert await entered(second) == [True]


@pytest.mark.anyio
async def test_one_that_gives_up_waiting_lets_the_next_through(scheduler):
    senders = [Upload(scheduler, size) for size in (30, 100, 30)]
    assert await entered(*senders) == [True, False, False]
    senders[1].entry.cancel()
    assert await entered(senders[2]) == [True]


@pytest.mark.anyio
@pytest.mark.parametrize(
    ("received", "seconds", "keeps_claim"),
    [(0, 0.05, True), (0, 0.15, False), (15, 0.55, True), (15, 0.65, False), (59, 1.1, False)],
)
async def test_a_sender_that_falls_behind_or_stalls_holds_nobody_back(
    scheduler, clock, received, seconds, keeps_claim
):
    first, second = Upload(scheduler, 60, clock, first_byte_seconds=0.9), Upload(scheduler, 60)
    await first.entry
    await first.ticket.memory.grow_to(received * MIB)
    clock.now += 20  # The time that it waits for us is not held against it.
    first.sender.start_waiting()
    clock.now += seconds
    assert await entered(second) == [not keeps_claim]


@pytest.mark.anyio
async def test_a_sender_that_we_held_back_is_not_blamed_for_the_timeout(scheduler):
    first = Upload(scheduler, 60)
    await first.entry

    async def fetch(expect):
        expect(60 * MIB)
        yield b"start"
        await asyncio.Event().wait()

    service = SimpleNamespace(scheduler=scheduler, settings=Settings(timeout_seconds=1))
    asyncio.get_running_loop().call_later(0.8, scheduler.close, first.ticket)
    with pytest.raises(DeadlineError, match="No memory came free"):
        await read_original(fetch, scheduler.admit(is_link=True), service)


@pytest.mark.parametrize("as_link", [False, True])
@pytest.mark.slow
def test_large_files_that_arrive_together_are_all_served(tmp_path, as_link):
    file = saved(noise(2400, 2000), "BMP")
    (tmp_path / "large.bmp").write_bytes(file)
    request = ("/images/large.bmp?width=8",) if as_link else ("/resize?width=8", file)
    with (
        serving(memory_budget_bytes="96MiB", source=tmp_path, link_widths=8) as server,
        ThreadPoolExecutor(16) as pool,
    ):
        responses = list(pool.map(lambda _: ask(server, *request), range(32)))
    assert [response.status_code for response in responses] == [200] * 32
