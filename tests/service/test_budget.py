"""The order in which waiting requests get memory."""

import asyncio
import gc
import weakref
from contextlib import suppress
from random import Random

import pytest

from app.errors import BusyError
from app.scheduling.budget import Budget
from harness.synthetic import photo_like, saved
from tests.support.convert import prepare


async def started(*coroutines):
    tasks = [asyncio.create_task(coroutine) for coroutine in coroutines]
    await asyncio.sleep(0)
    return tasks


@pytest.mark.anyio
async def test_small_requests_cannot_starve_a_large_one():
    budget = Budget(100)
    running, large, small = budget.lease(), budget.lease(), budget.lease()
    await running.grow_to(50)
    waits = await started(large.grow_to(90), small.grow_to(20))
    assert (large.held, small.held) == (0, 0)
    running.shrink_to(0)
    assert (large.held, small.held) == (90, 0)
    large.shrink_to(80)
    await asyncio.gather(*waits)
    assert budget.used == 100


@pytest.mark.anyio
async def test_a_small_request_passes_a_large_one_only_while_that_would_wait_anyway():
    budget = Budget(100)
    running, large, small, later = (budget.lease() for _ in range(4))
    await running.grow_to(50)
    waits = await started(large.grow_to(98), small.grow_to(5))
    assert (large.held, small.held) == (0, 5)
    running.shrink_to(0)
    waits += await started(later.grow_to(5))
    assert later.held == 0
    small.shrink_to(0)
    assert large.held == 98
    large.shrink_to(0)
    await asyncio.gather(*waits)


@pytest.mark.anyio
async def test_one_that_gives_up_lets_the_next_through():
    budget = Budget(100)
    await budget.lease().grow_to(50)
    large, small = await started(budget.lease().grow_to(90), budget.lease().grow_to(20))
    large.cancel()
    await asyncio.wait_for(small, 5)
    assert budget.used == 70


@pytest.mark.anyio
async def test_uploads_that_wait_for_each_other_turn_the_latest_away():
    budget = Budget(100)
    first, second = budget.lease(), budget.lease()
    await first.grow_to(40)
    await second.grow_to(40)
    earlier, later = await started(first.grow_to(90), second.grow_to(90))
    with pytest.raises(BusyError):
        await later
    second.shrink_to(0)
    await earlier
    assert budget.used == 90


@pytest.mark.anyio
async def test_a_refused_upload_is_freed_without_the_garbage_collector():
    budget, uploads = Budget(100), []

    async def request(lease):
        upload = memoryview(bytes(40))
        uploads.append(weakref.ref(upload))
        await lease.grow_to(90)

    async def refusable(lease):
        with suppress(BusyError):
            await request(lease)
        lease.shrink_to(0)

    leases = budget.lease(), budget.lease()
    for lease in leases:
        await lease.grow_to(40)
    gc.disable()
    try:
        await asyncio.gather(*map(refusable, leases))
        assert [upload() for upload in uploads] == [None, None]
    finally:
        gc.enable()


@pytest.mark.anyio
async def test_any_mix_of_requests_ends_and_stays_within_the_budget():
    budget, random = Budget(100), Random(0)

    async def request():
        lease = budget.lease()
        try:
            for nbytes in sorted(random.choices(range(101), k=3)):
                await lease.grow_to(nbytes)
                assert budget.used <= 100
                await asyncio.sleep(0)
        except BusyError:
            return False
        finally:
            lease.shrink_to(0)
        return True

    assert any(await asyncio.wait_for(asyncio.gather(*(request() for _ in range(300))), 20))
    assert budget.used == 0


def test_a_progressive_jpeg_is_estimated_with_its_coefficients():
    baseline, progressive = (
        prepare(saved(photo_like(1600, 1200), "JPEG", progressive=flag), width=50).peak_bytes
        for flag in (False, True)
    )
    assert progressive - baseline > 0.95 * 3 * 1600 * 1200


@pytest.mark.anyio
async def test_a_small_request_passes_one_that_waits_for_a_later_large_one():
    budget = Budget(100)
    slow_to_ask, running, small = budget.lease(), budget.lease(), budget.lease()
    await running.grow_to(60)
    waits = await started(slow_to_ask.grow_to(60), small.grow_to(10))
    assert (slow_to_ask.held, small.held) == (0, 10)
    running.shrink_to(0)
    await asyncio.gather(*waits)
    assert budget.used == 70


@pytest.mark.anyio
async def test_the_templates_memory_counts_but_refuses_no_request_that_is_alone():
    budget = Budget(100)
    budget.set_overhead(20)
    first, second = budget.lease(), budget.lease()
    await first.grow_to(50)
    (waiting,) = await started(second.grow_to(40))
    assert (second.held, budget.shortage) == (0, 10)
    first.shrink_to(0)
    await waiting
    await second.grow_to(100)
    assert second.held == 100


@pytest.mark.anyio
async def test_the_templates_memory_is_not_why_a_waiting_upload_is_refused():
    budget = Budget(100)
    budget.set_overhead(20)
    first, second = budget.lease(), budget.lease()
    await first.grow_to(10)
    await second.grow_to(10)
    earlier, later = await started(first.grow_to(90), second.grow_to(90))
    assert (first.held, second.held) == (90, 10)
    first.shrink_to(0)
    await asyncio.gather(earlier, later)


@pytest.mark.anyio
@pytest.mark.parametrize(("overhead", "later_upload"), [(15, 0), (0, 11)])
async def test_a_small_request_passes_one_that_waits_for_the_template_or_for_later_uploads(
    overhead, later_upload
):
    budget = Budget(100)
    budget.set_overhead(overhead)
    running, large, later, small = (budget.lease() for _ in range(4))
    await running.grow_to(45)
    await later.grow_to(later_upload)
    waits = await started(large.grow_to(45), later.grow_to(45), small.grow_to(2))
    assert (large.held, small.held) == (0, 2)
    for lease in (running, small, large):
        lease.shrink_to(0)
    await asyncio.gather(*waits)


@pytest.mark.anyio
async def test_a_paused_job_gets_no_memory_and_holds_nobody_up():
    budget = Budget(100)
    paused, later = budget.lease(), budget.lease()
    paused.set_paused(True)
    waits = await started(paused.grow_to(40), later.grow_to(50))
    assert (paused.held, later.held, budget.shortage) == (0, 50, 0)
    paused.set_paused(False)
    await asyncio.gather(*waits)
    assert budget.used == 90
